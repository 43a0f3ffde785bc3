import { buildIpPacket, type IpPacketSpec } from './build-ip-packet.ts';
import { viewOf } from './bytes.ts';
import { optionalField } from './check-field.ts';
import { EtherType } from './constants.ts';

export interface FrameSpec extends IpPacketSpec {
  readonly src: string;
  readonly dst: string;
  /** Outermost first. */
  readonly vlanIds?: readonly number[] | undefined;
}

const MAC_ADDRESSES: readonly number[] = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1];

/** An Ethernet frame with right checksums, and neither padding nor an FCS. */
export function buildFrame(spec: FrameSpec): Uint8Array {
  const ip = buildIpPacket(spec);
  const vlanIds = spec.vlanIds ?? [];
  const ipAt = 14 + 4 * vlanIds.length;
  const frame = new Uint8Array(ipAt + ip.length);
  const view = viewOf(frame);
  frame.set(MAC_ADDRESSES);
  for (const [i, id] of vlanIds.entries()) {
    view.setUint16(12 + 4 * i, i < vlanIds.length - 1 ? EtherType.serviceVlan : EtherType.vlan);
    view.setUint16(14 + 4 * i, optionalField('a VLAN id', id, 12));
  }
  view.setUint16(ipAt - 2, ip[0] >> 4 === 4 ? EtherType.ipv4 : EtherType.ipv6);
  frame.set(ip, ipAt);
  return frame;
}
