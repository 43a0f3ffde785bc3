import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { chainOf, client, HANDSHAKE, rules, run, server } from './support.ts';

const [SYN] = HANDSHAKE;
const TCP_CHECKSUM_AT = 50;
const LITERALS = ['content:"NEEDLE";', 'content:"pin"; nocase;', 'content:"a longer thread";'];
const SKIMS = rules(...LITERALS);
/** The last rule never matches, but makes streams hold all their bytes. */
const HOLDS = rules(...LITERALS, 'content:"never"; flowbits:set,x;');
const FILL = '.'.repeat(40);

const right = (frame) => frame;
const wrong = (frame) => frame.with(TCP_CHECKSUM_AT, frame[TCP_CHECKSUM_AT] ^ 0x55);
const sidsOf = (text, frames) => run(text, frames).sids.toSorted();

it('keeps little state for a one-way stream', () => {
  const frames = Array.from({ length: 10 }, (_, at) => client(1000 * at, 'x'.repeat(1000)));
  expect(run(SKIMS, frames).stateBytes).toBeLessThan(200);
  expect(run(SKIMS, [SYN, ...frames]).stateBytes).toBeLessThan(200);
  expect(run(HOLDS, frames).stateBytes).toBeGreaterThan(10_000);
});

describe.each([
  ['right', right],
  ['wrong', wrong],
])('a one-way stream with %s checksums', (_, spoil) => {
  it('matches into its head and out of its end after earlier bytes, and repeats no alert', () => {
    const frames = [
      client(1, ` longer thread${FILL}`),
      client(55, `pin${FILL}NEE`),
      client(0, 'a'),
      client(101, 'DLE'),
    ];
    expect(sidsOf(SKIMS, frames.map(spoil))).toEqual([1, 2, 3]);
    expect(sidsOf(SKIMS, [client(1, `NEEDLE${FILL}`), client(0, 'a')].map(spoil))).toEqual([1]);
  });

  it('alerts as one that is held does, in any order', () => {
    const text = fc.shuffledSubarray(['NEEDLE', 'PIN', 'a longer thread', FILL, '.', '..........'], { minLength: 6 });
    const order = fc.array(fc.nat(15), { maxLength: 6 });
    const cuts = fc.uniqueArray(fc.integer({ min: 1, max: 74 }), { maxLength: 15 });
    fc.assert(
      fc.property(text, cuts, fc.nat(15), order, fc.nat(30), (words, inner, first, early, ackAt) => {
        const edges = [0, ...inner.sort((a, b) => a - b), 75];
        const segments = edges.slice(1).map((end, at) => client(edges[at], words.join('').slice(edges[at], end)));
        const others = [...early.map((at) => segments[at % segments.length]), ...segments];
        const frames = [...segments.slice(first % segments.length, 10), ...others].map(spoil);
        if (ackAt < frames.length) frames.splice(ackAt, 0, server(0, '', 0));
        expect(sidsOf(SKIMS, frames)).toEqual(sidsOf(HOLDS, frames));
      }),
      { seed: 1, numRuns: 50 },
    );
  });
});

describe.each([
  ['a SYN', [wrong(SYN)]],
  ['no SYN', []],
])('wrong copies after %s', (_, opening) => {
  const junk = [...opening, wrong(client(0, 'x'.repeat(50))), wrong(client(50, 'x'.repeat(50)))];

  it.each([0, 11, 47, 94, 97])('yield to right ones at %i, in any order', (at) => {
    const [a, b, c] = [client(at, 'NE'), client(at + 2, 'ED'), client(at + 4, 'LE')];
    for (const copies of [
      [a, b, c],
      [c, b, a],
      [a, c, b],
    ]) {
      expect(sidsOf(SKIMS, [...junk, ...copies])).toEqual([1]);
    }
  });

  it('join the right ones that replace a part of them, and repeat no alert', () => {
    const first = wrong(client(0, `${FILL}pin${FILL}NEExxx`));
    expect(sidsOf(SKIMS, [...opening, first, client(86, 'DLE')])).toEqual([1, 2]);
    expect(sidsOf(SKIMS, [...opening, first, client(40, 'pin')])).toEqual([2]);
  });

  it('repeat no alert when the same segments come right', () => {
    const frames = [client(0, `pin${FILL}`), client(43, `${FILL}NEEDLE`)];
    expect(sidsOf(SKIMS, [...opening, ...frames.map(wrong), ...frames])).toEqual([1, 2]);
  });

  it('give a pass rule of a later rule set no hold', () => {
    const next = chainOf(rules(LITERALS[0], 'pass tcp|content:"benign";'));
    expect(run(SKIMS, [...junk, next, wrong(client(100, 'benign')), client(100, 'NEEDLE')]).sids).toEqual([1]);
  });
});
