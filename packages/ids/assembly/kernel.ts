// AssemblyScript. What the ids does to every byte: it sums checksums, and lists the places in a text where a literal
// may start, erring only by listing too many.

const GRAM_BYTES: i32 = 4;
/** A literal as long as this is known by so many bytes, however short the others are. */
const LONG_PREFIX_BYTES: i32 = 8;
const CARRIED_BYTES: i32 = 3;
/** Starts are 16 bits, and 0xffff ends a list of them. */
const MAX_TEXT_BYTES: i32 = 65_520;
/** Vector loads reach past the end of a text, and a packet's headers lie before its payload. */
const SLACK_BYTES: i32 = 256;
const MAX_TABLE_BITS: i32 = 16;
const PAIRS_BYTES: i32 = 65_536;

const TEXT_AT: i32 = SLACK_BYTES;
const PAYLOAD_AT: i32 = TEXT_AT + 65_536 + SLACK_BYTES;
const STARTS_AT: i32 = PAYLOAD_AT + 65_536 + SLACK_BYTES;
const LONG_STARTS_AT: i32 = STARTS_AT + 2 * 65_536 + SLACK_BYTES;
const ROUNDS_AT: i32 = LONG_STARTS_AT + 2 * 65_536 + SLACK_BYTES;
const FILTERS_AT: i32 = ROUNDS_AT + 65_536 + SLACK_BYTES;

// A filter's fields. Its tables follow: Bloom filters of 32-bit words, for the grams at each literal's first `stride`
// offsets and for the prefixes that they span; then, if it has literals shorter than a gram, flags for each pair of bytes.
const STRIDE: i32 = 0;
const TABLE_BYTES: i32 = 4;
/** Sets the bit that tells the cases of a letter apart, in every byte. */
const FOLD: i32 = 8;
const HAS_SHORT: i32 = 16;
/** The vector that picks four grams, a stride apart, out of 16 bytes. */
const SPREAD: i32 = 32;
const GRAMS: i32 = 64;

const HOLDS_LITERAL: i32 = 1;
const STARTS_TRIPLE: i32 = 2;

const WORD_FACTOR: u32 = 0x9e3779b1;
const PREFIX_FACTOR: u64 = (u64(WORD_FACTOR) << 32) | 0x85ebca6b;

let freeAt: i32 = FILTERS_AT;
// Of the filter in use.
let stride: i32 = 1;
let wordMask: i32 = 0;
let fold: u64 = 0;
let gramsAt: i32 = 0;
let prefixesAt: i32 = 0;
let pairsAt: i32 = 0;

export function textAt(): i32 {
  return TEXT_AT;
}

export function payloadAt(): i32 {
  return PAYLOAD_AT;
}

export function startsAt(): i32 {
  return STARTS_AT;
}

export function maxTextBytes(): i32 {
  return MAX_TEXT_BYTES;
}

/** Returns 0 if there is no room. `shortestBytes` is the least length among the literals that hold a gram. */
export function newFilter(count: i32, shortestBytes: i32, hasShort: bool, nocase: bool): i32 {
  const step = min(shortestBytes - GRAM_BYTES + 1, 4);
  const tableBytes = 4 << min(max(32 - clz(count * step), 8), MAX_TABLE_BITS);
  const sizeBytes = GRAMS + 2 * tableBytes + (hasShort ? PAIRS_BYTES : 0);
  const filter = freeAt;
  if (filter + sizeBytes > memory.size() << 16) return 0;
  freeAt += sizeBytes;
  memory.fill(filter, 0, sizeBytes);
  store<i32>(filter, step, STRIDE);
  store<i32>(filter, tableBytes, TABLE_BYTES);
  store<u64>(filter, nocase ? (u64(0x20202020) << 32) | 0x20202020 : 0, FOLD);
  store<bool>(filter, hasShort, HAS_SHORT);
  for (let lane = 0; lane < 4; lane++) store<i32>(filter + 4 * lane, 0x03020100 + lane * step * 0x01010101, SPREAD);
  return filter;
}

export function forgetFilters(): void {
  freeAt = FILTERS_AT;
}

function use(filter: i32): void {
  const tableBytes = load<i32>(filter, TABLE_BYTES);
  stride = load<i32>(filter, STRIDE);
  fold = load<u64>(filter, FOLD);
  wordMask = tableBytes - 4;
  gramsAt = filter + GRAMS;
  prefixesAt = gramsAt + tableBytes;
  pairsAt = prefixesAt + tableBytes;
}

function gramAt(at: i32): u32 {
  return load<u32>(at) | u32(fold);
}

function tripleAt(at: i32): u32 {
  const mixed = (gramAt(at) << 8) * WORD_FACTOR;
  return mixed ^ (mixed >> 16);
}

/** A prefix, hashed to the size of a gram. */
function prefixAt(at: i32, lengthBytes: i32): u32 {
  const prefix = (load<u64>(at) | fold) << u64(64 - 8 * lengthBytes);
  return u32(((prefix ^ (prefix >> 32)) * PREFIX_FACTOR) >> 32);
}

function wordOf(gram: u32): i32 {
  return i32((gram * WORD_FACTOR) >> 14) & wordMask;
}

/** One bit in each byte of a word. */
function bitsOf(gram: u32): u32 {
  const mixed = gram ^ ((gram * WORD_FACTOR) >> 5);
  return (
    (1 << (mixed & 7)) |
    (0x100 << ((mixed >> 8) & 7)) |
    (0x10000 << ((mixed >> 16) & 7)) |
    (0x1000000 << ((mixed >> 24) & 7))
  );
}

function insert(tableAt: i32, gram: u32): void {
  store<u32>(tableAt + wordOf(gram), load<u32>(tableAt + wordOf(gram)) | bitsOf(gram));
}

function contains(tableAt: i32, gram: u32): bool {
  return (inline.always(bitsOf(gram)) & ~load<u32>(tableAt + inline.always(wordOf(gram)))) === 0;
}

function hasPrefix(at: i32, endAt: i32): bool {
  if (inline.always(contains(prefixesAt, inline.always(prefixAt(at, stride + GRAM_BYTES - 1))))) return true;
  if (at + LONG_PREFIX_BYTES > endAt) return contains(gramsAt, gramAt(at));
  return inline.always(contains(prefixesAt, inline.always(prefixAt(at, LONG_PREFIX_BYTES))));
}

function otherCase(byte: i32): i32 {
  return fold !== 0 && u32(byte - 97) < 26 ? byte - 32 : byte;
}

/** Pairs are looked up as they are, because folding would take every space for a zero byte. */
function insertPair(first: i32, second: i32, kind: i32): void {
  for (let cases = 0; cases < 4; cases++) {
    const at = pairsAt + ((cases & 1 ? otherCase(first) : first) | ((cases & 2 ? otherCase(second) : second) << 8));
    store<u8>(at, i32(load<u8>(at)) | kind);
  }
}

/** Adds the literal that the text holds, in lower case if case does not count. */
export function addLiteral(filter: i32, lengthBytes: i32): void {
  use(filter);
  const first = i32(load<u8>(TEXT_AT));
  if (lengthBytes >= GRAM_BYTES) {
    for (let at = 0; at < stride; at++) insert(gramsAt, gramAt(TEXT_AT + at));
    const prefixBytes = lengthBytes >= LONG_PREFIX_BYTES ? LONG_PREFIX_BYTES : stride + GRAM_BYTES - 1;
    insert(prefixesAt, prefixAt(TEXT_AT, prefixBytes));
    return;
  }
  if (lengthBytes === 3) insert(prefixesAt, tripleAt(TEXT_AT));
  if (lengthBytes > 1) insertPair(first, load<u8>(TEXT_AT + 1), lengthBytes === 3 ? STARTS_TRIPLE : HOLDS_LITERAL);
  else for (let next = 0; next < 256; next++) insertPair(first, next, HOLDS_LITERAL);
}

/** As `contains`, for four grams. `tables` has their table's address in each lane. */
function probe(grams: v128, factors: v128, masks: v128, tables: v128, sevens: v128, powers: v128): v128 {
  const hashes = i32x4.mul(grams, factors);
  const places = i32x4.add(v128.and(i32x4.shr_u(hashes, 14), masks), tables);
  const low = i64x2.extract_lane(places, 0);
  const high = i64x2.extract_lane(places, 1);
  let words = v128.load32_zero(i32(low));
  words = v128.load32_lane(i32(low >>> 32), words, 1);
  words = v128.load32_lane(i32(high), words, 2);
  words = v128.load32_lane(i32(high >>> 32), words, 3);
  const bits = i8x16.swizzle(powers, v128.and(v128.xor(grams, i32x4.shr_u(hashes, 5)), sevens));
  return i32x4.eq(v128.and(words, bits), bits);
}

function gramsFrom(at: i32, spread: v128, folds: v128): v128 {
  return v128.or(i8x16.swizzle(v128.load(at), spread), folds);
}

/** Looks up every `stride`th gram, 16 in a round. Lists each round that found any, with its lanes, and returns the end. */
function probeAll(filter: i32, fromAt: i32, lastAt: i32): i32 {
  const step = 4 * stride;
  const spread = v128.load(filter, SPREAD);
  const folds = v128.load32_splat(filter, FOLD);
  const masks = i32x4.splat(wordMask);
  const tables = i32x4.splat(gramsAt);
  // Loaded, because V8 would build a constant vector anew in every round.
  const factors = v128.load32_splat(0);
  const sevens = v128.load32_splat(4);
  const powers = v128.load64_splat(8);
  let endAt = ROUNDS_AT;
  const skip = stride - 1;
  // No call and no branch in this loop, so that its vectors stay in registers and its loads overlap.
  for (let at = fromAt + skip; at <= lastAt + skip; at += 4 * step) {
    const a = inline.always(gramsFrom(at, spread, folds));
    const b = inline.always(gramsFrom(at + step, spread, folds));
    const first = i16x8.narrow_i32x4_s(
      inline.always(probe(a, factors, masks, tables, sevens, powers)),
      inline.always(probe(b, factors, masks, tables, sevens, powers)),
    );
    const c = inline.always(gramsFrom(at + 2 * step, spread, folds));
    const d = inline.always(gramsFrom(at + 3 * step, spread, folds));
    const second = i16x8.narrow_i32x4_s(
      inline.always(probe(c, factors, masks, tables, sevens, powers)),
      inline.always(probe(d, factors, masks, tables, sevens, powers)),
    );
    const lanes = i8x16.bitmask(i8x16.narrow_i16x8_s(first, second));
    store<i32>(endAt, at);
    store<i32>(endAt, lanes, 4);
    endAt += i32(lanes !== 0) << 3;
  }
  return endAt;
}

/** Tries the prefixes around the grams that were found. Starts count from `originAt`. */
function findLong(filter: i32, originAt: i32, fromAt: i32, endAt: i32, listAt: i32): i32 {
  const step = stride;
  const lastAt = endAt - (step + GRAM_BYTES - 1);
  const roundsEnd = probeAll(filter, fromAt, lastAt);
  let listEnd = listAt;
  for (let round = ROUNDS_AT; round < roundsEnd; round += 8) {
    for (let lanes = load<i32>(round, 4); lanes !== 0; lanes &= lanes - 1) {
      const gram = load<i32>(round) + ctz(lanes) * step;
      for (let at = gram - step + 1; at <= gram && at <= lastAt; at++) {
        if (!inline.always(hasPrefix(at, endAt))) continue;
        store<u16>(listEnd, at - originAt);
        listEnd += 2;
      }
    }
  }
  // The text ends before a whole prefix, and the literal may go on in the next.
  for (let at = max(fromAt, lastAt + 1); at <= endAt - GRAM_BYTES; at++) {
    if (!inline.always(contains(gramsAt, gramAt(at)))) continue;
    store<u16>(listEnd, at - originAt);
    listEnd += 2;
  }
  return (listEnd - listAt) >> 1;
}

function kindsAt(pairs: i32, at: i32): i32 {
  return load<u8>(pairs + i32(load<u16>(at)));
}

function mergeShort(originAt: i32, fromAt: i32, endAt: i32, longCount: i32): i32 {
  store<u16>(2 * longCount, 0xffff, LONG_STARTS_AT);
  const pairs = pairsAt;
  let longAt = LONG_STARTS_AT;
  let nextLong = originAt + i32(load<u16>(longAt));
  let count = 0;
  for (let at = fromAt; at < endAt; at++) {
    const lastSkip = min(nextLong, endAt - 1) - 4;
    while (
      at <= lastSkip &&
      (kindsAt(pairs, at) | kindsAt(pairs, at + 1) | kindsAt(pairs, at + 2) | kindsAt(pairs, at + 3)) === 0
    ) {
      at += 4;
    }
    const kinds = kindsAt(pairs, at);
    if (at === nextLong) {
      longAt += 2;
      nextLong = originAt + i32(load<u16>(longAt));
    } else if (kinds === 0 || (kinds === STARTS_TRIPLE && !contains(prefixesAt, tripleAt(at)))) continue;
    store<u16>(2 * count++, at - originAt, STARTS_AT);
  }
  return count;
}

/**
 * Lists, ascending, the starts of whole literals and of those that the end cuts after a gram or more, and counts them.
 * A negative `carried` is the complement of three bytes that come before the text. Starts count from where those are.
 */
export function find(filter: i32, at: i32, lengthBytes: i32, carried: i32): i32 {
  use(filter);
  const originAt = at - CARRIED_BYTES;
  const fromAt = carried < 0 ? originAt : at;
  const endAt = at + lengthBytes;
  const before = load<i32>(at - 4);
  store<i32>(at - 4, ~carried << 8);
  const hasShort = load<bool>(filter, HAS_SHORT);
  let count = findLong(filter, originAt, fromAt, endAt, hasShort ? LONG_STARTS_AT : STARTS_AT);
  if (hasShort) count = mergeShort(originAt, fromAt, endAt, count);
  store<i32>(at - 4, before);
  return count;
}

/** The sum of up to 64 KiB of little-endian 16-bit words. It clears the 32 bytes after them. */
function sumToEnd(fromAt: i32, endAt: i32): u32 {
  let even = i32x4.splat(0);
  let odd = even;
  v128.store(endAt, even);
  v128.store(endAt, even, 16);
  for (let at = fromAt; at < endAt; at += 32) {
    even = i32x4.add(even, i32x4.extadd_pairwise_i16x8_u(v128.load(at)));
    odd = i32x4.add(odd, i32x4.extadd_pairwise_i16x8_u(v128.load(at, 16)));
  }
  const sums = i32x4.add(even, odd);
  return (
    i32x4.extract_lane(sums, 0) +
    i32x4.extract_lane(sums, 1) +
    i32x4.extract_lane(sums, 2) +
    i32x4.extract_lane(sums, 3)
  );
}

function sumOf(fromAt: i32, endAt: i32): u32 {
  let sum: u32 = 0;
  for (let at = fromAt; at < endAt; at += 4) sum += u32(load<u16>(at)) + u32(load<u16>(at, 2));
  return sum;
}

/** Of a whole IP packet of up to 65,535 bytes, without IPv6 extension headers: its TCP checksum, and any of IPv4. */
export function hasRightChecksums(ipAt: i32, tcpAt: i32, endAt: i32): bool {
  const isIpv4 = load<u8>(ipAt) >> 4 === 4;
  if (isIpv4 && sumOf(ipAt, tcpAt) % 0xffff !== 0) return false;
  const addresses = isIpv4 ? sumOf(ipAt + 12, ipAt + 20) : sumOf(ipAt + 8, tcpAt);
  // To swap the bytes of a word is to multiply it by 256.
  return (addresses + 256 * u32(6 + endAt - tcpAt) + sumToEnd(tcpAt, endAt)) % 0xffff === 0;
}

store<u32>(0, WORD_FACTOR);
store<u32>(4, 0x07070707);
store<u32>(8, 0x08040201);
store<u32>(12, 0x80402010);
