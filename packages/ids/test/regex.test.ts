import fc from 'fast-check';
import { expect, it } from 'vitest';
import { Regex } from '../src/regex/compiler.ts';
import { Machine } from '../src/regex/machine.ts';
import { Skip } from '../src/rules/skip.ts';
import { bytesOf } from './support.ts';

function search(source, flags, text) {
  const machine = new Machine();
  machine.budget = 1_000_000;
  const at = machine.search(new Regex(source, flags), bytesOf(text), 0, text.length, 0);
  return at < 0 ? undefined : text.slice(at, machine.matchEnd);
}

it.each([
  ['a(?i)b(?-i:c)', '', 'aBC aBc', 'aBc'],
  ['(a(?i)b)c', '', 'aBC', undefined],
  ['a++a', '', 'aaa', undefined],
  ['(?:ab)*+a', '', 'ababa', 'ababa'],
  ['(?>a|ab)c', '', 'abc', undefined],
  ['\\Aa\\Z', '', 'a\n', 'a'],
  ['a\\z', '', 'a\n', undefined],
  ['a$', 'E', 'a\n', undefined],
  ['^b$', 'm', 'a\nb\nc', 'b'],
  ['a.b', '', 'a\rb', 'a\rb'],
  ['a b # c', 'x', 'ab', 'ab'],
  ['[[:digit:][:upper:]]+', '', 'a1Bc', '1B'],
  ['[]a-]+', '', 'b]-a', ']-a'],
  ['\\xe9', 'i', '\xc9', undefined],
  ['\\s', '', '\xa0', undefined],
  ['\\Q.+\\E\\x{41}\\101\\e', '', '.+AA\x1b', '.+AA\x1b'],
  ['(?P<q>["x]).*?(?P=q)\\1', '', 'a"b"c""', '"b"c""'],
  ['(a)?b\\1', '', 'b', undefined],
  ['(?<=a|bc)d(?<!ad).', '', 'ad1bcd2', 'd2'],
  ['a+', 'G', 'aa', 'a'],
  ['b', 'A', 'ab', undefined],
  ['(a*)*b', '', 'aab', 'aab'],
])('reads /%s/%s as PCRE does', (source, flags, text, found) => {
  expect(search(source, flags, text)).toBe(found);
});

it('gives up on catastrophic backtracking', () => {
  expect(search('^(a+)+$', '', `${'a'.repeat(200)}b`)).toBeUndefined();
});

it.each(['(a(?1))', '(?(1)a|b)', '\\p{L}', 'a\\Kb', '(?<=a+)b', '((ab){999}){999}'])('refuses /%s/', (source) => {
  expect(() => new Regex(source, '')).toThrow('unsupported pcre');
});

it('agrees with JavaScript where the two dialects do', () => {
  const quantifier = fc.constantFrom('', '', '*', '+', '?', '{2}', '{1,2}', '*?', '+?', '??');
  const { sequence } = fc.letrec((tie) => ({
    atom: fc.oneof(
      { maxDepth: 2 },
      fc.constantFrom('a', 'b', '.', '[^a]', '\\w'),
      fc.tuple(tie('sequence'), tie('sequence')).map(([x, y]) => `(${x}|${y})`),
    ),
    // The first atom is never optional: the dialects differ over loops that match nothing.
    sequence: fc
      .tuple(tie('atom'), tie('atom'), quantifier, fc.constantFrom('', '', '\\b', '(?=a)', '(?<!b)', '$'))
      .map((parts) => parts.join('')),
  }));
  fc.assert(
    fc.property(
      sequence,
      fc.string({ unit: fc.constantFrom(...'abA ') }),
      fc.constantFrom('', 'i'),
      (source, text, flags) => {
        expect(search(source, flags, text)).toBe(new RegExp(source, flags).exec(text)?.[0]);
      },
    ),
    { numRuns: 1000 },
  );
});

it('runs or refuses any expression', () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'()[]{}?*+|\\^$.-,:<=!>#12aQEgkxP') }), (source) => {
      try {
        search(source, 'x', 'aa1-2');
      } catch (error) {
        expect(error).toBeInstanceOf(Skip);
      }
    }),
    { numRuns: 3000 },
  );
});
