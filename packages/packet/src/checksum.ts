/** Folds a sum below 2^32 into 16 bits of one's complement. */
export function fold(sum: number): number {
  const once = (sum & 0xffff) + (sum >>> 16);
  return (once & 0xffff) + (once >>> 16);
}

/** The one's complement sum of the big-endian words from `at` up to `endAt`. */
export function sumWords(view: DataView, at: number, endAt: number): number {
  let sum = 0;
  let i = at;
  for (; i + 2 <= endAt; i += 2) sum += view.getUint16(i);
  if (i < endAt) sum += view.getUint8(i) << 8;
  return sum === 0 ? 0 : sum % 0xffff || 0xffff;
}

/** What a checksummed sum gains when a word changes (RFC 1624). */
export function wordDelta(before: number, after: number): number {
  return (before ^ 0xffff) + after;
}

/** A checksum after its data's sum gained `delta`. */
export function adjusted(checksum: number, delta: number): number {
  return fold((checksum ^ 0xffff) + delta) ^ 0xffff;
}
