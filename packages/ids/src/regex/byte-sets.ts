import type { ByteSet } from './syntax.ts';

/** From pairs of first and last characters. */
function spans(pairs: string): ByteSet {
  const set = new Uint8Array(256);
  for (let at = 0; at < pairs.length; at += 2) set.fill(1, pairs.charCodeAt(at), pairs.charCodeAt(at + 1) + 1);
  return set;
}

export function inverse(set: ByteSet): ByteSet {
  return set.map((member) => member ^ 1);
}

/** ASCII upper case to lower. */
export function foldCase(byte: number): number {
  return (byte - 65) >>> 0 < 26 ? byte + 32 : byte;
}

export function withBothCases(set: ByteSet): ByteSet {
  const both = set.slice();
  for (let upper = 65; upper <= 90; upper++) both[upper] = both[upper + 32] = set[upper] | set[upper + 32];
  return both;
}

export const WORD: ByteSet = spans('09AZaz__');
export const ANY_BYTE: ByteSet = spans('\0\xff');
export const NOT_NEWLINE: ByteSet = inverse(spans('\n\n'));
const DIGIT: ByteSet = spans('09');
const SPACE: ByteSet = spans('\t\r  ');
export const VERTICAL_SPACE: ByteSet = spans('\n\r\x85\x85');

const SINGLES: readonly ByteSet[] = Array.from({ length: 256 }, (_, byte) => spans(String.fromCharCode(byte, byte)));
const CASELESS_SINGLES: readonly ByteSet[] = SINGLES.map(withBothCases);

export function single(byte: number, nocase: boolean): ByteSet {
  return (nocase ? CASELESS_SINGLES : SINGLES)[byte];
}

export const ESCAPED_SETS: ReadonlyMap<string, ByteSet> = new Map(
  Object.entries({ d: DIGIT, w: WORD, s: SPACE, h: spans('\t\t  \xa0\xa0'), v: VERTICAL_SPACE }).flatMap(
    ([letter, set]): [string, ByteSet][] => [
      [letter, set],
      [letter.toUpperCase(), inverse(set)],
    ],
  ),
);

export const POSIX_SETS: ReadonlyMap<string, ByteSet> = new Map(
  Object.entries({
    alnum: spans('09AZaz'),
    alpha: spans('AZaz'),
    ascii: spans('\0\x7f'),
    blank: spans('\t\t  '),
    cntrl: spans('\0\x1f\x7f\x7f'),
    digit: DIGIT,
    graph: spans('!~'),
    lower: spans('az'),
    print: spans(' ~'),
    punct: spans('!/:@[`{~'),
    space: SPACE,
    upper: spans('AZ'),
    word: WORD,
    xdigit: spans('09AFaf'),
  }),
);
