import { crc32cAfterZeros } from './crc.ts';
import { ChecksumRule, type Layout, Offset } from './layout.ts';

enum Block {
  bytes = 16,
  /** So that the sum of either half of the 32-bit words fits 32 bits. */
  mostBytes = 0x4_0000,
}

/** Folds a sum below 2^32 into 16 bits of one's complement. */
export function fold(sum: number): number {
  const once = (sum & 0xffff) + (sum >>> 16);
  return (once & 0xffff) + (once >>> 16);
}

/** The one's complement sum of the big-endian words from `at` up to `endAt`. */
export function sumWords(view: DataView, at: number, endAt: number): number {
  const blockBytes = Math.min(endAt - at, Block.mostBytes) & -Block.bytes;
  let sum = blockBytes > 0 ? sumBlocks(view, at, at + blockBytes) : 0;
  let i = blockBytes > 0 ? at + blockBytes : at;
  for (; i + 2 <= endAt; i += 2) sum += view.getUint16(i);
  if (i < endAt) sum += view.getUint8(i) << 8;
  return sum === 0 ? 0 : sum % 0xffff || 0xffff;
}

/** As `sumWords`, for whole blocks. The sum of byte-swapped words is the swapped sum (RFC 1071). */
function sumBlocks(view: DataView, at: number, endAt: number): number {
  let wrapped = 0;
  let highs = 0;
  for (let i = at; i < endAt; i += Block.bytes) {
    const a = view.getInt32(i, true);
    const b = view.getInt32(i + 4, true);
    const c = view.getInt32(i + 8, true);
    const d = view.getInt32(i + 12, true);
    wrapped = (wrapped + a + b + c + d) | 0;
    highs = (highs + (a >>> 16) + (b >>> 16) + (c >>> 16) + (d >>> 16)) | 0;
  }
  const lows = (wrapped - (highs << 16)) | 0;
  const swapped = fold((lows & 0xffff) + (lows >>> 16) + (highs & 0xffff) + (highs >>> 16));
  return (swapped >>> 8) | ((swapped & 0xff) << 8);
}

/** What a checksummed sum gains when a word changes (RFC 1624). */
export function wordDelta(before: number, after: number): number {
  return (before ^ 0xffff) + after;
}

/** A checksum after its data's sum gained `delta`. */
export function adjusted(checksum: number, delta: number): number {
  return fold((checksum ^ 0xffff) + delta) ^ 0xffff;
}

// Each repair returns what its own write adds to a sum, since an ICMP error's checksum covers those that it quotes.

export function repairIpv4Checksum(packet: Layout, delta: number): number {
  const at = packet.ipAt + 10;
  const before = packet.view.getUint16(at);
  const after = adjusted(before, delta);
  packet.view.setUint16(at, after);
  return wordDelta(before, after);
}

export function repairTransportChecksum(packet: Layout, delta: number): number {
  const at = packet.checksumAt;
  if (at === Offset.absent) return 0;
  const before = packet.view.getUint16(at);
  if (before === 0 && (packet.checksumRules & ChecksumRule.zeroIsUnset) !== 0) return 0;
  const after = adjusted(before, delta) || spellZero(packet);
  packet.view.setUint16(at, after);
  return wordDelta(before, after);
}

/** One's complement has two zeros. UDP must use 0xffff, and so must an ICMP message that may be all zeros. */
function spellZero(packet: Layout): number {
  if ((packet.checksumRules & ChecksumRule.zeroIsUnset) !== 0) return 0xffff;
  const { view, transportAt: at } = packet;
  const hasIcmpHeader = packet.checksumRules === 0 && at + 8 <= packet.headersEndAt;
  return hasIcmpHeader && view.getUint16(at) === 0 && view.getUint32(at + 4) === 0 ? 0xffff : 0;
}

/**
 * Repairs SCTP's CRC after a change that ends at `endAt`. A CRC is linear, so this needs only the CRC of the bits that
 * flip and how many bytes follow them, whether or not those were captured.
 */
export function repairSctpChecksum(packet: Layout, crcOfChange: number, endAt: number): number {
  const { view, checksumAt } = packet;
  const before = view.getUint32(checksumAt);
  if (before === 0) return 0;
  const crc = crc32cAfterZeros(crcOfChange, packet.sctpEndAt - endAt);
  view.setInt32(checksumAt, view.getInt32(checksumAt, true) ^ crc, true);
  return longDelta(before, view.getUint32(checksumAt));
}

export function longDelta(before: number, after: number): number {
  return (~before >>> 16) + (~before & 0xffff) + (after >>> 16) + (after & 0xffff);
}

/** Widens the changed range. */
export function markChanged(packet: Layout, at: number, endAt: number): void {
  const frame = packet.quotedBy ?? packet;
  const start = at - frame.frameAt;
  const end = endAt - frame.frameAt;
  if (frame.changedEnd === 0 || start < frame.changedStart) frame.changedStart = start;
  if (end > frame.changedEnd) frame.changedEnd = end;
}

/** Ends a change between `at` and `endAt` whose writes added `delta` to the sum of the packet's words. */
export function commit(packet: Layout, at: number, endAt: number, delta: number): void {
  if (packet.quotedBy === undefined) markChanged(packet, at, endAt);
  else commitQuoted(packet.quotedBy, endAt, delta);
}

function commitQuoted(error: Layout, endAt: number, delta: number): void {
  error.isQuoteEdited = true;
  repairTransportChecksum(error, delta);
  markChanged(error, error.transportAt, endAt);
}
