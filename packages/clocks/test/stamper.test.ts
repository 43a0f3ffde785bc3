import { expect, it } from 'vitest';
import { Stamper } from '../src/index.ts';

it('each flow counts from 1, whatever flows come between', () => {
  const stamper = new Stamper();
  expect([0, 255, 0, 256, 5000, 255, 0].map((flow) => stamper.stamp(flow))).toEqual([1, 1, 2, 1, 1, 2, 3]);
});

it('a successor goes on from the highest clock that any worker reports, in any order', () => {
  const stamper = new Stamper();
  for (const clock of [3, 2 ** 40, 7]) stamper.resume(5000, clock);
  expect([stamper.stamp(5000), stamper.stamp(0)]).toEqual([2 ** 40 + 1, 1]);
});
