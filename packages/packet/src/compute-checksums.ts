import { fold, sumWords } from './checksum.ts';
import { crc32cStep } from './crc.ts';
import { coverageEndAt, transportProtocolOf } from './edit-payload.ts';
import { ChecksumRule, type Layout, Offset } from './layout.ts';

/** Whether all the bytes that the transport checksum covers are there. */
export function isWhole(packet: Layout): boolean {
  return !packet.isFragment && Math.min(packet.capturedEndAt, packet.presentEndAt) >= packet.ipAt + packet.ipBytes;
}

/** Whether the transport checksum is 0, in a protocol where that means that there is none. */
export function isChecksumUnset({ view, checksumAt, checksumRules }: Layout): boolean {
  if (checksumRules === ChecksumRule.crc32c) return view.getInt32(checksumAt) === 0;
  return (checksumRules & ChecksumRule.zeroIsUnset) !== 0 && view.getUint16(checksumAt) === 0;
}

/** The sum of the pseudo-header and of the bytes up to `endAt`: 0xffff over a whole packet whose checksum is right. */
export function transportSum(packet: Layout, endAt: number = coverageEndAt(packet)): number {
  const { view, transportAt } = packet;
  let sum = sumWords(view, transportAt, endAt);
  if ((packet.checksumRules & ChecksumRule.pseudoHeader) !== 0) {
    const addressBytes = packet.version === 4 ? 4 : 16;
    const srcAt = packet.homeAddressAt === Offset.absent ? packet.srcAddressAt : packet.homeAddressAt;
    const dstAt = packet.finalDestinationAt === Offset.absent ? packet.dstAddressAt : packet.finalDestinationAt;
    sum += sumWords(view, srcAt, srcAt + addressBytes) + sumWords(view, dstAt, dstAt + addressBytes);
    sum += transportProtocolOf(packet) + fold(packet.ipAt + packet.ipBytes - packet.surplusBytes - transportAt);
  }
  return fold(sum);
}

export function sctpChecksum({ view, transportAt, checksumAt, capturedEndAt }: Layout): number {
  let crc = -1;
  for (let at = transportAt; at < capturedEndAt; at++) {
    crc = crc32cStep(crc, at >= checksumAt && at < checksumAt + 4 ? 0 : view.getUint8(at));
  }
  return ~crc;
}

/** Fills in an IPv4 header's checksum. */
export function writeIpv4Checksum(view: DataView, at: number): void {
  view.setUint16(at + 10, 0);
  view.setUint16(at + 10, sumWords(view, at, at + (view.getUint8(at) & 15) * 4) ^ 0xffff);
}

/** Fills in the transport checksum of a whole packet. */
export function writeTransportChecksum(packet: Layout): void {
  const { view, checksumAt, checksumRules } = packet;
  if (checksumAt === Offset.absent) return;
  if (checksumRules === ChecksumRule.crc32c) {
    view.setInt32(checksumAt, sctpChecksum(packet), true);
    return;
  }
  view.setUint16(checksumAt, 0);
  const checksum = transportSum(packet) ^ 0xffff;
  view.setUint16(checksumAt, checksum === 0 && (checksumRules & ChecksumRule.zeroIsUnset) !== 0 ? 0xffff : checksum);
}
