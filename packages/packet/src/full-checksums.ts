import { viewOf } from './bytes.ts';
import { fold, sumWords } from './checksum.ts';
import { sctpChecksum, transportSum, writeTransportChecksum } from './compute-checksums.ts';
import { ParseResult, Protocol } from './constants.ts';
import { ChecksumRule, Offset } from './layout.ts';
import { LinkType } from './link-types.ts';
import { PacketView } from './packet-view.ts';

/** A new view of a whole frame, if it holds an IP packet. */
export function packetOf(frame: Uint8Array, linkType: number = LinkType.ethernet): PacketView | undefined {
  const packet = new PacketView();
  return packet.parse(frame, viewOf(frame), 0, frame.length, frame.length, linkType) === ParseResult.ip
    ? packet
    : undefined;
}

/** As `checksumsAreValid`, for a packet that is parsed already. */
export function hasRightChecksums(packet: PacketView): boolean {
  const { view, checksumAt, checksumRules } = packet;
  const hasIpv4Header = packet.version === 4 && packet.ipPayloadAt <= packet.capturedEndAt;
  if (hasIpv4Header && sumWords(view, packet.ipAt, packet.ipPayloadAt) !== 0xffff) return false;
  if (packet.quote !== undefined && !hasRightChecksums(packet.quote)) return false;
  if (checksumAt === Offset.absent || packet.isFragment || packet.capturedEndAt < packet.ipAt + packet.ipBytes)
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
  const endAt = packet.ipAt + packet.ipBytes;
  const addressSum = sumWords(view, srcAddressAt, srcAddressAt + (packet.version === 4 ? 8 : 32));
  const found = view.getUint16(checksumAt);
  if (found !== fold(addressSum + protocol + endAt - packet.transportAt)) return false;
  if (packet.isFragment || packet.capturedEndAt < endAt) return false;
  writeTransportChecksum(packet);
  return view.getUint16(checksumAt) !== found;
}
