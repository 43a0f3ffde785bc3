// AssemblyScript. Lists the places in a text where a literal may start; it errs only by listing too many.

const GRAM_BYTES: i32 = 4;
/** A literal as long as this is known by so many bytes, however short the others are. */
const LONG_PREFIX_BYTES: i32 = 8;
/** Starts are 16 bits, and 0xffff ends a list of them. */
const MAX_TEXT_BYTES: i32 = 65_520;
/** Vector loads reach past the end of the text. */
const SLACK_BYTES: i32 = 64;
const MAX_TABLE_BITS: i32 = 16;

const TEXT_AT: i32 = 64;
const STARTS_AT: i32 = TEXT_AT + MAX_TEXT_BYTES + SLACK_BYTES;
const LONG_STARTS_AT: i32 = STARTS_AT + 2 * MAX_TEXT_BYTES + SLACK_BYTES;
/** A byte of flags for each pair of bytes, for the literals shorter than a gram. */
const PAIRS_AT: i32 = LONG_STARTS_AT + 2 * MAX_TEXT_BYTES + SLACK_BYTES;
/** Bloom filters of 32-bit words: the grams at each literal's first `stride` offsets, and the prefixes they span. */
const GRAMS_AT: i32 = PAIRS_AT + 65_536;
const PREFIXES_AT: i32 = GRAMS_AT + (4 << MAX_TABLE_BITS);

const HOLDS_LITERAL: i32 = 1;
const STARTS_TRIPLE: i32 = 2;

const WORD_FACTOR: u32 = 0x9e3779b1;
const BITS_FACTOR: u32 = 0x85ebca6b;
const PREFIX_FACTOR: u64 = (u64(WORD_FACTOR) << 32) | u64(BITS_FACTOR);

let stride: i32 = 1;
let tableBits: i32 = 0;
/** Sets the bit that tells the cases of a letter apart, in every byte. */
let fold: u64 = 0;
let hasShort: bool = false;

export function textAt(): i32 {
  return TEXT_AT;
}

export function startsAt(): i32 {
  return STARTS_AT;
}

export function maxTextBytes(): i32 {
  return MAX_TEXT_BYTES;
}

/** `shortestBytes` is the least length among the literals that hold a gram. */
export function configure(count: i32, shortestBytes: i32, nocase: bool): void {
  stride = min(shortestBytes - GRAM_BYTES + 1, 4);
  tableBits = min(max(32 - clz(count * stride), 8), MAX_TABLE_BITS);
  fold = nocase ? (u64(0x20202020) << 32) | 0x20202020 : 0;
}

function gramHash(at: i32): u32 {
  return (load<u32>(at, TEXT_AT) | u32(fold)) * WORD_FACTOR;
}

function prefixHash(at: i32, lengthBytes: i32): u32 {
  const prefix = (load<u64>(at, TEXT_AT) | fold) << u64(64 - 8 * lengthBytes);
  return u32(((prefix ^ (prefix >> 32)) * PREFIX_FACTOR) >> 32);
}

function hasPrefix(at: i32, lengthBytes: i32): bool {
  if (contains(PREFIXES_AT, prefixHash(at, stride + GRAM_BYTES - 1))) return true;
  if (at + LONG_PREFIX_BYTES > lengthBytes) return contains(GRAMS_AT, gramHash(at));
  return contains(PREFIXES_AT, prefixHash(at, LONG_PREFIX_BYTES));
}

function wordAt(tableAt: i32, hash: u32): i32 {
  return tableAt + (i32(hash >> (32 - tableBits)) << 2);
}

/** One bit in each byte of a word. */
function bitsOf(hash: u32): u32 {
  const mixed = ((hash ^ (hash >> 15)) * BITS_FACTOR) >> 5;
  return (
    (1 << (mixed & 7)) |
    (0x100 << ((mixed >> 8) & 7)) |
    (0x10000 << ((mixed >> 16) & 7)) |
    (0x1000000 << ((mixed >> 24) & 7))
  );
}

function insert(tableAt: i32, hash: u32): void {
  store<u32>(wordAt(tableAt, hash), load<u32>(wordAt(tableAt, hash)) | bitsOf(hash));
}

function contains(tableAt: i32, hash: u32): bool {
  return (bitsOf(hash) & ~load<u32>(wordAt(tableAt, hash))) === 0;
}

function tripleHash(at: i32): u32 {
  return gramHash(at) << 8;
}

function otherCase(byte: i32): i32 {
  return fold !== 0 && u32(byte - 97) < 26 ? byte - 32 : byte;
}

/** Pairs are looked up as they are, because folding would take every space for a zero byte. */
function insertPair(first: i32, second: i32, kind: i32): void {
  for (let cases = 0; cases < 4; cases++) {
    const pair = (cases & 1 ? otherCase(first) : first) | ((cases & 2 ? otherCase(second) : second) << 8);
    store<u8>(pair, i32(load<u8>(pair, PAIRS_AT)) | kind, PAIRS_AT);
  }
}

/** Adds the literal that the text holds, in lower case if case does not count. */
export function addLiteral(lengthBytes: i32): void {
  const first = i32(load<u8>(TEXT_AT));
  if (lengthBytes >= GRAM_BYTES) {
    for (let at = 0; at < stride; at++) insert(GRAMS_AT, gramHash(at));
    insert(PREFIXES_AT, prefixHash(0, lengthBytes >= LONG_PREFIX_BYTES ? LONG_PREFIX_BYTES : stride + GRAM_BYTES - 1));
    return;
  }
  hasShort = true;
  if (lengthBytes === 3) insert(PREFIXES_AT, tripleHash(0));
  if (lengthBytes > 1) insertPair(first, load<u8>(TEXT_AT + 1), lengthBytes === 3 ? STARTS_TRIPLE : HOLDS_LITERAL);
  else for (let next = 0; next < 256; next++) insertPair(first, next, HOLDS_LITERAL);
}

/** Looks up every `stride`th gram, four at a time, and then the prefixes around those that it finds. */
function findLong(lengthBytes: i32, listAt: i32): i32 {
  const step = stride;
  const shift = 32 - tableBits;
  const lastStart = lengthBytes - (step + GRAM_BYTES - 1);
  const spread = i32x4.add(
    i32x4.splat(0x03020100),
    i32x4.mul(i32x4(0, 0x01010101, 0x02020202, 0x03030303), i32x4.splat(step)),
  );
  const folds = i32x4.splat(i32(fold));
  // Loaded, because V8 would build a constant vector anew in every round.
  const wordFactors = v128.load32_splat(0);
  const bitsFactors = v128.load32_splat(4);
  const sevens = v128.load32_splat(8);
  const powers = v128.load64_splat(16);
  let endAt = listAt;
  for (let first = 0; first <= lastStart; first += 4 * step) {
    let lanes = 0;
    // No call in this loop, so that its vectors stay in registers.
    for (; first <= lastStart; first += 4 * step) {
      const grams = v128.or(i8x16.swizzle(v128.load(first + step, TEXT_AT - 1), spread), folds);
      const hashes = i32x4.mul(grams, wordFactors);
      const offsets = i32x4.shl(i32x4.shr_u(hashes, shift), 2);
      let words = v128.load32_zero(i32x4.extract_lane(offsets, 0), GRAMS_AT);
      words = v128.load32_lane(i32x4.extract_lane(offsets, 1), words, 1, GRAMS_AT);
      words = v128.load32_lane(i32x4.extract_lane(offsets, 2), words, 2, GRAMS_AT);
      words = v128.load32_lane(i32x4.extract_lane(offsets, 3), words, 3, GRAMS_AT);
      const mixed = i32x4.shr_u(i32x4.mul(v128.xor(hashes, i32x4.shr_u(hashes, 15)), bitsFactors), 5);
      const bits = i8x16.swizzle(powers, v128.and(mixed, sevens));
      lanes = i32x4.bitmask(i32x4.eq(v128.and(words, bits), bits));
      if (lanes !== 0) break;
    }
    for (; lanes !== 0; lanes &= lanes - 1) {
      const from = first + ctz(lanes) * step;
      for (let start = from; start < from + step && start <= lastStart; start++) {
        if (!hasPrefix(start, lengthBytes)) continue;
        store<u16>(endAt, start);
        endAt += 2;
      }
    }
  }
  // The text ends before a whole prefix, and the literal may go on in the next.
  for (let start = max(0, lastStart + 1); start <= lengthBytes - GRAM_BYTES; start++) {
    if (!contains(GRAMS_AT, gramHash(start))) continue;
    store<u16>(endAt, start);
    endAt += 2;
  }
  return (endAt - listAt) >> 1;
}

function kindsAt(at: i32): i32 {
  return load<u8>(load<u16>(at, TEXT_AT), PAIRS_AT);
}

function mergeShort(lengthBytes: i32, longCount: i32): i32 {
  store<u16>(2 * longCount, 0xffff, LONG_STARTS_AT);
  let longAt = LONG_STARTS_AT;
  let nextLong = i32(load<u16>(longAt));
  let count = 0;
  for (let start = 0; start < lengthBytes; start++) {
    const lastSkip = min(nextLong, lengthBytes - 1) - 4;
    while (start <= lastSkip && (kindsAt(start) | kindsAt(start + 1) | kindsAt(start + 2) | kindsAt(start + 3)) === 0) {
      start += 4;
    }
    const kinds = kindsAt(start);
    if (start === nextLong) {
      longAt += 2;
      nextLong = load<u16>(longAt);
    } else if (kinds === 0 || (kinds === STARTS_TRIPLE && !contains(PREFIXES_AT, tripleHash(start)))) continue;
    store<u16>(2 * count++, start, STARTS_AT);
  }
  return count;
}

/** Lists, ascending, the starts of whole literals and of those that the end cuts after a gram or more. Counts them. */
export function find(lengthBytes: i32): i32 {
  const longCount = findLong(lengthBytes, hasShort ? LONG_STARTS_AT : STARTS_AT);
  return hasShort ? mergeShort(lengthBytes, longCount) : longCount;
}

memory.grow((PREFIXES_AT + (4 << MAX_TABLE_BITS) + 0xffff) >> 16);
store<u32>(0, WORD_FACTOR);
store<u32>(4, BITS_FACTOR);
store<u32>(8, 0x07070707);
store<u32>(16, 0x08040201);
store<u32>(20, 0x80402010);
