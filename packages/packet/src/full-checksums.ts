import { fold, sumWords } from './checksum.ts';
import { ParseResult, Protocol } from './constants.ts';
import { crc32cStep } from './crc.ts';
import { coverageEndAt, transportProtocolOf } from './edit-payload.ts';
import { ChecksumRule, Offset } from './layout.ts';
import { LinkType } from './link-types.ts';
import { PacketView } from './packet-view.ts';

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** A new view of a whole frame, if it holds an IP packet. */
export function packetOf(frame: Uint8Array, linkType: number = LinkType.ethernet): PacketView | undefined {
  const packet = new PacketView();
  return packet.parse(frame, viewOf(frame), 0, frame.length, frame.length, linkType) === ParseResult.ip
    ? packet
    : undefined;
}

function transportSum(packet: PacketView): number {
  const { view, transportAt } = packet;
  let sum = sumWords(view, transportAt, coverageEndAt(packet));
  if ((packet.checksumRules & ChecksumRule.pseudoHeader) !== 0) {
    const addressBytes = packet.ipVersion === 4 ? 4 : 16;
    const srcAt = packet.homeAddressAt === Offset.absent ? packet.srcAddressAt : packet.homeAddressAt;
    const dstAt = packet.finalDestinationAt === Offset.absent ? packet.dstAddressAt : packet.finalDestinationAt;
    sum += sumWords(view, srcAt, srcAt + addressBytes) + sumWords(view, dstAt, dstAt + addressBytes);
    sum += transportProtocolOf(packet) + fold(packet.ipAt + packet.ipLength - packet.surplusBytes - transportAt);
  }
  return fold(sum);
}

function sctpChecksum({ view, transportAt, checksumAt, capturedEndAt }: PacketView): number {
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
export function writeTransportChecksum(packet: PacketView): void {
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

/** As `checksumsAreValid`, for a packet that is parsed already. */
export function hasRightChecksums(packet: PacketView): boolean {
  const { view, checksumAt, checksumRules } = packet;
  const hasIpv4Header = packet.ipVersion === 4 && packet.ipPayloadAt <= packet.capturedEndAt;
  if (hasIpv4Header && sumWords(view, packet.ipAt, packet.ipPayloadAt) !== 0xffff) return false;
  if (packet.quoted !== undefined && !hasRightChecksums(packet.quoted)) return false;
  if (checksumAt === Offset.absent || packet.isFragment || packet.capturedEndAt < packet.ipAt + packet.ipLength)
    return true;
  if (checksumRules === ChecksumRule.crc32c) return view.getInt32(checksumAt, true) === sctpChecksum(packet);
  if ((checksumRules & ChecksumRule.zeroIsUnset) !== 0 && view.getUint16(checksumAt) === 0) return true;
  return transportSum(packet) === 0xffff;
}

/**
 * Recomputes the IP and transport checksums, those of a quoted packet too. One whose data is not all there, as in a
 * fragment, is skipped. A frame that is not IP is valid, and a malformed one is not.
 */
export function checksumsAreValid(frame: Uint8Array, linkType: number = LinkType.ethernet): boolean {
  const packet = new PacketView();
  const result = packet.parse(frame, viewOf(frame), 0, frame.length, frame.length, linkType);
  return result === ParseResult.ip ? hasRightChecksums(packet) : result === ParseResult.nonIp;
}

/**
 * Finishes a TCP or UDP checksum that its sender left to a network card, and says whether it did. Such a field holds
 * just the pseudo-header's sum, so other packets cost no pass over their payload, and a corrupt one stays corrupt.
 */
export function finishOffloadedChecksum(packet: PacketView): boolean {
  const { view, checksumAt, protocol, srcAddressAt } = packet;
  if (checksumAt === Offset.absent || (protocol !== Protocol.tcp && protocol !== Protocol.udp)) return false;
  const endAt = packet.ipAt + packet.ipLength;
  const addressSum = sumWords(view, srcAddressAt, srcAddressAt + (packet.ipVersion === 4 ? 8 : 32));
  const found = view.getUint16(checksumAt);
  if (found !== fold(addressSum + protocol + endAt - packet.transportAt)) return false;
  if (packet.isFragment || packet.capturedEndAt < endAt) return false;
  writeTransportChecksum(packet);
  return view.getUint16(checksumAt) !== found;
}
