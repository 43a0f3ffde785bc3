import fc from 'fast-check';
import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { LaunchQueue } from '../src/launch-queue.ts';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setImmediate', 'performance'] }));
afterEach(() => void vi.useRealTimers());

function queueOf(units: number[], atOnce: number, isReplaying = () => false, together = 0) {
  const launched: number[] = [];
  const queue = new LaunchQueue((id) => launched.push(id), isReplaying, atOnce, together);
  for (const id of units) queue.add(id, 'unit', id);
  const after = (ms: number) => {
    vi.advanceTimersByTime(ms);
    return launched;
  };
  return { queue, after };
}

describe('a launch queue', () => {
  it('starts the units that a run needs together, and the spare after them', () => {
    const { queue, after } = queueOf([1, 2, 3, 4], 1, () => false, 3);
    expect(after(1)).toEqual([1, 2, 3]);
    for (const id of [1, 2]) queue.handleStarted(id);
    expect(after(1)).toEqual([1, 2, 3]);
    queue.handleStarted(3);
    expect(after(1)).toEqual([1, 2, 3, 4]);
  });

  it('starts units in order, and the next as soon as any is ready or gone', () => {
    const ends = fc.array(fc.tuple(fc.nat(), fc.boolean()), { minLength: 1, maxLength: 12 });
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 4 }), ends, (atOnce, all) => {
        const units = all.map((_, index) => index + 1);
        const { queue, after } = queueOf(units, atOnce);
        const done: number[] = [];
        for (const [pick, isReady] of all) {
          expect(after(1)).toEqual(units.slice(0, done.length + atOnce));
          const starting = after(0).filter((id) => !done.includes(id));
          const id = starting[pick % starting.length];
          done.push(id);
          if (isReady) queue.handleStarted(id);
          else queue.cancel(id);
        }
        queue.close();
      }),
    );
  });

  it('does not wait long for a unit that never gets ready', () => {
    const { after } = queueOf([1, 2], 1);
    expect(after(450)).toEqual([1]);
    expect(after(150)).toEqual([1, 2]);
  });

  it("starts a logger with its unit, and a running unit's at once", () => {
    const { queue, after } = queueOf([1, 2], 1);
    queue.add(12, 'logger', 2);
    queue.add(19, 'logger', 9);
    expect(after(1)).toEqual([1, 19]);
    queue.handleStarted(1);
    expect(after(1)).toEqual([1, 19, 2, 12]);
  });

  it('holds a unit back during a replay, for a while at most', () => {
    let isReplaying = true;
    const { queue, after } = queueOf([1], 4, () => isReplaying);
    expect(after(90)).toEqual([]);
    expect(after(20)).toEqual([1]);
    queue.add(2, 'unit', 2);
    expect(after(20)).toEqual([1]);
    isReplaying = false;
    expect(after(2)).toEqual([1, 2]);
  });

  it('never starts what was cancelled, or anything once it is closed', () => {
    const { queue, after } = queueOf([1, 2, 3, 4], 1);
    queue.cancel(2);
    expect(after(600)).toEqual([1, 3]);
    queue.close();
    expect(after(5000)).toEqual([1, 3]);
  });
});
