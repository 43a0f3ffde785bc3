import { viewOf } from './bytes.ts';
import { writeIpv4Checksum } from './compute-checksums.ts';
import { OtherProtocol } from './constants.ts';
import { crc32 } from './crc.ts';
import { packetOf } from './full-checksums.ts';

/**
 * Splits an Ethernet frame's IP payload into fragments of `fragmentBytes`, rounded down to a multiple of 8.
 * IPv4 fragments keep the packet's identification; IPv6 fragments get one made from the packet's bytes.
 */
export function fragmentFrame(frame: Uint8Array, fragmentBytes: number): Uint8Array[] {
  if (!(fragmentBytes >= 8)) throw new RangeError(`a fragment carries at least 8 bytes, not ${fragmentBytes}`);
  const packet = packetOf(frame);
  if (packet === undefined || packet.isFragment || packet.capturedEndAt < packet.ipAt + packet.ipBytes) {
    throw new Error('only a whole IP packet in an Ethernet frame can be fragmented');
  }
  const { ipAt, capturedEndAt } = packet;
  const isIpv4 = packet.version === 4;
  const dataAt = isIpv4 ? packet.ipPayloadAt : ipAt + 40;
  const data = frame.subarray(dataAt, capturedEndAt);
  if (data.length <= fragmentBytes) return [Uint8Array.from(frame)];

  const stepBytes = fragmentBytes & ~7;
  const ipv6Id = crc32(packet.view, ipAt, capturedEndAt);
  const fragments: Uint8Array[] = [];
  for (let offset = 0; offset < data.length; offset += stepBytes) {
    const part = data.subarray(offset, offset + stepBytes);
    const more = offset + stepBytes < data.length ? 1 : 0;
    const fragment = new Uint8Array(dataAt + (isIpv4 ? 0 : 8) + part.length);
    const view = viewOf(fragment);
    fragment.set(frame.subarray(0, dataAt));
    fragment.set(part, fragment.length - part.length);
    if (isIpv4) {
      view.setUint16(ipAt + 2, fragment.length - ipAt);
      view.setUint16(ipAt + 6, (more << 13) | (offset >> 3));
      writeIpv4Checksum(view, ipAt);
    } else {
      view.setUint16(ipAt + 4, 8 + part.length);
      view.setUint8(dataAt, view.getUint8(ipAt + 6));
      view.setUint8(ipAt + 6, OtherProtocol.fragment);
      view.setUint16(dataAt + 2, offset | more);
      view.setInt32(dataAt + 4, ipv6Id);
    }
    fragments.push(fragment);
  }
  return fragments;
}
