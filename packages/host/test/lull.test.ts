import { expect, it } from 'vitest';
import { Lull } from '../src/lull.ts';

const poll = (lull: Lull, fromUs: number, gapUs: number, count: number) =>
  Array.from({ length: count }, (_, index) => lull.poll(fromUs + index * gapUs));

it('holds for sparse wake-ups, ends under load, and comes back after it', () => {
  const lull = new Lull();
  expect(poll(lull, 0, 1000, 100)).not.toContain(false);
  expect(poll(lull, 100_000, 50, 2000).slice(100)).not.toContain(true);
  expect(poll(lull, 210_000, 100, 4)).not.toContain(false);
});
