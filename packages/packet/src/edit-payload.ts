import { isBytes } from './bytes.ts';
import { commit, repairSctpChecksum, repairTransportChecksum, sumWords, wordDelta } from './checksum.ts';
import { Protocol } from './constants.ts';
import { crc32cStep } from './crc.ts';
import { ChecksumRule, type Layout, Offset } from './layout.ts';

/** The end of the captured payload; never before its start. */
export function payloadEndAt(packet: Layout): number {
  const endAt = Math.min(packet.capturedEndAt, packet.ipAt + packet.ipBytes - packet.surplusBytes);
  return Math.max(packet.payloadAt, endAt);
}

/** The end of what the transport checksum covers: UDP-Lite and DCCP may leave payload out. */
export function coverageEndAt(packet: Layout): number {
  const { view, transportAt } = packet;
  const endAt = packet.ipAt + packet.ipBytes - packet.surplusBytes;
  if (packet.checksumAt === Offset.absent) return endAt;
  const protocol = transportProtocolOf(packet);
  if (protocol === Protocol.udplite) {
    const coveredBytes = view.getUint16(transportAt + 4);
    if (coveredBytes !== 0) return Math.min(endAt, transportAt + coveredBytes);
  } else if (protocol === Protocol.dccp) {
    const coverage = view.getUint8(transportAt + 5) & 15;
    if (coverage !== 0) return Math.min(endAt, packet.payloadAt + (coverage - 1) * 4);
  }
  return endAt;
}

export function transportProtocolOf(packet: Layout): number {
  return packet.authenticatedProtocol === Offset.absent ? packet.ipProtocol : packet.authenticatedProtocol;
}

/** Why no checksum could follow a change to the payload, if none could. */
export function payloadProblem(packet: Layout): string | undefined {
  if (packet.fragmentOffset !== 0) {
    return 'cannot change the payload of a later fragment: its checksum is in the first fragment';
  }
  return packet.checksumRules === ChecksumRule.crc32c && packet.isFragment
    ? 'cannot change a fragmented SCTP packet: its checksum depends on the length of the whole'
    : undefined;
}

export function writePayload(packet: Layout, offset: number, bytes: Uint8Array): void {
  if (!isBytes(bytes)) {
    throw new TypeError('writePayload takes its bytes as a Uint8Array');
  }
  const capturedBytes = payloadEndAt(packet) - packet.payloadAt;
  if (!Number.isInteger(offset) || offset < 0 || offset + bytes.length > capturedBytes) {
    throw new RangeError(
      `cannot write ${bytes.length} bytes at offset ${offset}: the captured payload has ${capturedBytes} bytes`,
    );
  }
  const at = packet.payloadAt + offset;
  if (bytes.some((byte, i) => byte !== packet.bytes[at + i])) overwrite(packet, at, bytes);
}

/** Writes bytes after the IP headers, and repairs the checksums over them. */
function overwrite(packet: Layout, at: number, bytes: Uint8Array): void {
  const problem = payloadProblem(packet);
  if (problem !== undefined) throw new Error(problem);
  const isSctp = packet.checksumRules === ChecksumRule.crc32c;
  const { view, checksumAt } = packet;
  const endAt = at + bytes.length;
  const wordAt = at - ((at - packet.transportAt) & 1);
  const coveredEndAt = Math.min(endAt, coverageEndAt(packet));
  const before = sumWords(view, wordAt, endAt);
  const coveredBefore = sumWords(view, wordAt, coveredEndAt);
  let repairs = isSctp ? repairSctpChecksum(packet, crcOfChange(view, at, bytes), endAt) : 0;
  packet.bytes.set(bytes, at);
  const delta = wordDelta(before, sumWords(view, wordAt, endAt));
  // A control protocol's checksum is part of its payload, and a caller that writes it has the last word.
  const wroteChecksum = checksumAt + 2 > at && checksumAt < endAt;
  if (!isSctp && !wroteChecksum) {
    repairs = repairTransportChecksum(packet, wordDelta(coveredBefore, sumWords(view, wordAt, coveredEndAt)));
  }
  commit(packet, packet.transportAt, Math.max(endAt, packet.headersEndAt), delta + repairs);
}

function crcOfChange(view: DataView, at: number, replacement: Uint8Array): number {
  let crc = 0;
  for (let i = 0; i < replacement.length; i++) {
    crc = crc32cStep(crc, view.getUint8(at + i) ^ (replacement[i] as number));
  }
  return crc;
}
