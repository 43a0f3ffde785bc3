import { expect, it } from 'vitest';
import { Lull } from '../src/lull.ts';

/** Wakes a process again and again. It waits for `idleShare` of each gap. */
function waker() {
  let nowUs = 0;
  const loop = { idleTime: 0 };
  const lull = new Lull(undefined, loop);
  return (gapUs, count, idleShare = 0.9) =>
    Array.from({ length: count }, () => {
      nowUs += gapUs;
      loop.idleTime += (gapUs * idleShare) / 1000;
      return lull.poll(nowUs);
    });
}

it('holds for sparse wake-ups, ends under load, and comes back after it', () => {
  const wake = waker();
  expect(wake(1000, 100)).not.toContain(false);
  expect(wake(50, 2000).slice(100)).not.toContain(true);
  expect([...wake(10_000, 1), ...wake(100, 4)]).not.toContain(false);
});

it('does not hold for a process that wakes seldom because it is short of CPU', () => {
  const wake = waker();
  expect(wake(5000, 5, 0)).not.toContain(false);
  expect(wake(5000, 20, 0).slice(5)).not.toContain(true);
  expect(wake(5000, 20)).not.toContain(false);
});
