import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { afterEach, describe, expect, it, vi } from 'vitest';
import { compilePrefilter } from '../../../scripts/prefilter-module.ts';
import { prefilterOf, Span } from '../src/scan/prefilter.ts';
import { SCAN_STATE_WORDS, Scanner } from '../src/scan/scanner.ts';

const bytesOf = (text) => Uint8Array.from(text, (char) => char.charCodeAt(0));
const lower = (text) => text.replace(/[A-Z]/g, (char) => char.toLowerCase());
const literalsOf = (words) =>
  words.map(({ text, nocase }, id) => ({ id, nocase, bytes: bytesOf(nocase ? lower(text) : text) }));

/** Gives the chunks to the scanners in turn, and holds each chunk's hits to a naive search. */
function expectNaiveHits(scanners, words, text, sizes) {
  const state = new Int32Array(SCAN_STATE_WORDS);
  let at = 0;
  for (const [index, size] of [...sizes, text.length].entries()) {
    const chunk = text.slice(at, at + size);
    const hits = new Set();
    scanners[index % scanners.length].scan(bytesOf(chunk), state, 0, hits);
    const expected = words.flatMap((word, id) => {
      const reach = text.slice(Math.max(0, at - word.text.length + 1), at + chunk.length);
      return (word.nocase ? lower(reach).includes(lower(word.text)) : reach.includes(word.text)) ? [id] : [];
    });
    expect([...hits].sort((a, b) => a - b)).toEqual(expected);
    at += chunk.length;
  }
}

/** Whole and cut literals between filler, so that candidates are sparse, dense, overlapping and false. */
const cases = fc
  .tuple(fc.integer({ min: 1, max: 9 }), fc.constantFrom('ab', 'abAB', 'aAzZ@`[{\0 \xff\xdf'))
  .chain(([minLength, letters]) => {
    const unit = fc.constantFrom(...letters);
    const word = fc.record({ text: fc.string({ unit, minLength, maxLength: 12 }), nocase: fc.boolean() });
    const part = fc.tuple(fc.nat(), fc.nat(20), fc.string({ unit, maxLength: 3 }), fc.constantFrom(0, 0, 1, 17, 60));
    return fc.tuple(
      fc.array(word, { minLength: 1, maxLength: 8 }),
      fc.array(part, { maxLength: 20, size: 'max' }),
      fc.array(fc.oneof(fc.nat(5), fc.nat(70)), { maxLength: 30, size: 'max' }),
    );
  })
  .map(([words, parts, sizes]) => {
    const pieces = parts.map(
      ([pick, cut, noise, gap]) => words[pick % words.length].text.slice(0, cut) + noise + '.'.repeat(gap),
    );
    return { words, text: pieces.join(''), sizes };
  });

describe('the scanner', () => {
  afterEach(() => vi.unstubAllGlobals());

  it('finds what a naive search does under any chunking', () => {
    fc.assert(
      fc.property(cases, ({ words, text, sizes }) => {
        expectNaiveHits([new Scanner(literalsOf(words), 0)], words, text, sizes);
      }),
      { numRuns: 400 },
    );
  });

  it('does so without WebAssembly, also when it takes over a stream', () => {
    fc.assert(
      fc.property(cases, ({ words, text, sizes }) => {
        const tuned = new Scanner(literalsOf(words), 0);
        vi.stubGlobal('WebAssembly', undefined);
        expect(prefilterOf(literalsOf(words), false)).toBeUndefined();
        const plain = new Scanner(literalsOf(words), 0);
        vi.unstubAllGlobals();
        expectNaiveHits([tuned, plain], words, text, sizes);
      }),
    );
  });

  it('finds a literal at the end of a chunk about as long as the prefilter holds', () => {
    const words = [{ text: 'needle in hay', nocase: false }];
    const scanner = new Scanner(literalsOf(words), 0);
    const blockBytes = prefilterOf([], false).maxTextBytes;
    for (let at = blockBytes - 20; at <= blockBytes; at++) {
      expectNaiveHits([scanner], words, `...${'.'.repeat(at)}${words[0].text}`, [3]);
    }
  });

  it('keeps a stream across the growth of the table', () => {
    const texts = fc.sample(fc.string({ minLength: 8, maxLength: 12 }), 400);
    const words = ['a', ...texts].map((text) => ({ text, nocase: false }));
    const text = texts.map((one) => 'a'.repeat(3000) + one).join('');
    const sizes = texts.map((one, index) => 3000 + one.length - (index === 0 ? 3 : 0));
    expectNaiveHits([new Scanner(literalsOf(words), 0)], words, text, sizes);
  });
});

describe('the prefilter', () => {
  it('passes over text that holds no literal', () => {
    const prefilter = prefilterOf(literalsOf([{ text: 'needle' }, { text: 'xy' }]), false);
    const hay = bytesOf('some hay, a needle, more hay, xy and a need');
    const starts = prefilter.starts.subarray(0, prefilter.find(hay, 0));
    expect([...starts].map((start) => start - Span.carriedBytes)).toEqual([12, 30, 39]);
  });

  it('is made again after later ones have taken its memory', () => {
    const words = [{ text: 'needle', nocase: false }];
    const scanner = new Scanner(literalsOf(words), 0);
    const first = prefilterOf([], false);
    while (!first.isEvicted) prefilterOf(literalsOf([{ text: 'x' }]), false);
    expectNaiveHits([scanner], words, 'hay, a needle and a needle', [16]);
  });

  it('is committed as its source compiles', async () => {
    const committed = readFileSync(new URL('../src/scan/kernel-wasm.ts', import.meta.url), 'utf8');
    expect(committed).toBe(await compilePrefilter());
  });
});
