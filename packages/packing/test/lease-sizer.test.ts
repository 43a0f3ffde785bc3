import { describe, expect, it } from 'vitest';
import { LeaseSizer } from '../src/index.ts';

/** Units of 1 Gbps, and an update every millisecond. */
function driven(options = {}) {
  const sizer = new LeaseSizer({ capacityBps: 1e9, ...options });
  let nowUs = 0;
  sizer.update(0, false, nowUs);
  const offer = (gbps: number, durationMs: number, isSaturated = false) => {
    for (let ms = 0; ms < durationMs; ms++) {
      nowUs += 1000;
      sizer.update(gbps * 125_000, isSaturated, nowUs);
    }
    return sizer.units;
  };
  return { sizer, offer };
}

describe('LeaseSizer', () => {
  it('asks for the load and its headroom', () => {
    expect(driven().offer(2, 500)).toBeCloseTo(2.5);
    expect(driven({ headroom: 2 }).offer(2, 1500)).toBeCloseTo(4);
  });

  it('asks early when the load nears what it has, and not for less than that', () => {
    const { offer } = driven();
    const steady = offer(2, 300);
    expect(offer(2.2, 20)).toBe(steady);
    expect(offer(4, 10)).toBeGreaterThan(4);
  });

  it('gives capacity back only after the idle timeout, and then needs no more calls', () => {
    const { sizer, offer } = driven({ idleTimeoutUs: 300_000 });
    offer(2, 200);
    expect(offer(0, 250)).toBeCloseTo(2.5);
    expect(sizer.nextUpdateUs).toBe(500_000);
    expect(offer(0, 50)).toBe(0.1);
    expect(sizer.nextUpdateUs).toBe(Infinity);
  });

  it('adds a unit for each whole epoch in which the units are behind', () => {
    const { offer } = driven({ min: 1 });
    expect(offer(0.1, 100, true)).toBe(1);
    expect(offer(0.1, 200, true)).toBe(3);
    offer(0.1, 1);
    expect(offer(0.1, 99, true)).toBe(3);
  });

  it('stays within min and max', () => {
    expect(driven({ min: 2 }).offer(0.1, 200)).toBe(2);
    expect(driven({ max: 3 }).offer(50, 200, true)).toBe(3);
  });

  it.each([{ capacityBps: 0 }, { min: 3, max: 2 }, { idleTimeoutUs: -1 }, { headroom: 0.9 }])('refuses %o', (bad) => {
    expect(() => driven(bad)).toThrow(Object.keys(bad)[0]);
  });
});
