import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { ewmaEstimator, lastEstimator, meanEstimator } from '../src/index.ts';

const rateBps = fc.nat(2e9);
const options = fc.record({ delta: fc.double({ min: 0, max: 1, noNaN: true }) }, { requiredKeys: [] });
const estimate = (estimator, firstBps, ratesBps) =>
  ratesBps.reduce((previousBps, measuredBps, at) => estimator.next(previousBps, measuredBps, at + 1), firstBps);

describe.each(Object.entries({ ewmaEstimator, meanEstimator, lastEstimator }))(
  'the Estimator contract: %s',
  (_, make) => {
    it('stays between its last estimate and the measurement, and keeps no state', () => {
      fc.assert(
        fc.property(options, rateBps, rateBps, fc.integer({ min: 1 }), (chosen, previousBps, measuredBps, samples) => {
          const estimator = make(chosen);
          const nextBps = estimator.next(previousBps, measuredBps, samples);
          expect(nextBps).toBeGreaterThanOrEqual(Math.min(previousBps, measuredBps) - 1e-3);
          expect(nextBps).toBeLessThanOrEqual(Math.max(previousBps, measuredBps) + 1e-3);
          expect(estimator.next(previousBps, measuredBps, samples)).toBe(nextBps);
        }),
      );
    });

    it('finds a steady rate from any first guess', () => {
      fc.assert(
        fc.property(rateBps, rateBps, (firstBps, steadyBps) => {
          expect(estimate(make(), firstBps, Array(60).fill(steadyBps))).toBeCloseTo(steadyBps, 2);
        }),
      );
    });
  },
);

describe('each estimator', () => {
  it('ewma weighs the measurement by delta', () => {
    expect(estimate(ewmaEstimator(), 0, [100, 200])).toBe(125);
    expect(estimate(ewmaEstimator({ delta: 0.25 }), 100, [200])).toBe(125);
  });

  it('mean and last owe nothing to the first guess', () => {
    expect(estimate(meanEstimator(), 999, [10, 20, 60])).toBe(30);
    expect(estimate(lastEstimator(), 999, [10, 20, 60])).toBe(60);
  });

  it.each([-0.1, 1.1, Number.NaN, '0.5'])('ewma refuses a delta of %s', (delta) => {
    expect(() => ewmaEstimator({ delta })).toThrow(/delta must be/);
  });
});
