import { expect, it } from 'vitest';
import { GONE, NewestCopies, writeDelta } from '../src/internal.ts';

function deltasOf(records: [flow: number, clock: number, length?: number][]) {
  let end = 0;
  const view = new DataView(new ArrayBuffer(16 * records.length));
  const reserve = (bytes: number) => {
    end += bytes;
    return end - bytes;
  };
  for (const [flow, clock, length = 0] of records) writeDelta({ view, reserve }, flow, clock, length);
  return { view, start: 0, end };
}

it('elects the newest copy, lets a later end beat it, and lists the losers', () => {
  const copies = new NewestCopies();
  copies.add(
    'a',
    deltasOf([
      [0, 5],
      [1, 7],
      [2, 3],
      [3, 4, GONE],
    ]),
  );
  copies.add(
    'b',
    deltasOf([
      [0, 2e15],
      [1, 6],
      [2, 4, GONE],
      [3, 4],
    ]),
  );
  expect([...copies.winners()].map((flow) => `${flow}${copies.holderOf(flow)}`)).toEqual(['0b', '1a', '3b']);
  expect(copies.stale).toEqual({ flows: [0, 1, 2], clocks: [5, 6, 3], holders: ['a', 'b', 'a'] });
});

it('gives each of many flows once, the latest first', () => {
  const count = 70_001;
  const clockOf = (flow: number) => 1e15 + ((flow * 7919) % count);
  const copies = new NewestCopies();
  copies.add('a', deltasOf(Array.from({ length: count }, (_, flow) => [flow, clockOf(flow)])));
  const winners = [...copies.winners()];
  expect([winners.length, new Set(winners).size]).toEqual([count, count]);
  expect(winners.slice(0, 20_000).every((flow, rank) => clockOf(flow) === 1e15 + count - 1 - rank)).toBe(true);
});
