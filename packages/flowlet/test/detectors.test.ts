import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  FlowletTracker,
  flowDetector,
  lastEstimator,
  packetDetector,
  timeoutDetector,
  timeoutSizeDetector,
} from '../src/index.ts';

const amount = fc.nat(30_000);
const options = fc.record({ timeoutUs: amount, sizeBytes: fc.integer({ min: 1, max: 30_000 }) }, { requiredKeys: [] });
const detectors = { timeoutSizeDetector, timeoutDetector, flowDetector, packetDetector };

describe.each(Object.entries(detectors))('the Detector contract: %s', (_name, make) => {
  it('starts a flowlet after any gap longer than its timeout', () => {
    fc.assert(
      fc.property(options, amount, amount, amount, (chosen, gapUs, flowletBytes, packetBytes) => {
        const detector = make(chosen);
        expect(detector.timeoutUs).toBeGreaterThanOrEqual(0);
        expect(gapUs <= detector.timeoutUs || detector.startsFlowlet(gapUs, flowletBytes, packetBytes)).toBe(true);
      }),
    );
  });

  it('keeps no state, and is no less ready to split after a longer gap or more bytes', () => {
    const triple = fc.tuple(amount, amount, amount);
    fc.assert(
      fc.property(options, triple, triple, (chosen, input, extra) => {
        const detector = make(chosen);
        const starts = detector.startsFlowlet(...input);
        const startsWithMore = detector.startsFlowlet(...input.map((value, at) => value + extra[at]));
        expect(!starts || startsWithMore).toBe(true);
        expect(detector.startsFlowlet(...input)).toBe(starts);
      }),
    );
  });
});

describe('each detector', () => {
  it('timeout-size splits past 500 µs or past 15 KB, not at them', () => {
    const detector = timeoutSizeDetector();
    expect(detector.startsFlowlet(500, 14_000, 1000)).toBe(false);
    expect(detector.startsFlowlet(500.001, 1, 1)).toBe(true);
    expect(detector.startsFlowlet(0, 14_000, 1001)).toBe(true);
  });

  it('timeout ignores size, and rounds its timeout to the nanosecond', () => {
    const detector = timeoutDetector({ timeoutUs: 1.005 * 1000 });
    expect(detector.startsFlowlet(1005, 1e12, 1500)).toBe(false);
    expect(detector.startsFlowlet(1005.001, 1, 1)).toBe(true);
  });

  it('cuts two bursts of 20 KB into as many flowlets as its name says', () => {
    const flowlets = Object.values(detectors).map((make) => {
      const tracker = new FlowletTracker(make(), lastEstimator());
      for (let packet = 0; packet < 40; packet++) tracker.observe(0, packet === 0, packet < 20 ? 0 : 1e6, 1000);
      return tracker.flowlets;
    });
    expect(flowlets).toEqual([4, 2, 1, 40]);
  });

  it.each([-1, Number.NaN, '500', null])('names an option that is %s', (bad) => {
    expect(() => timeoutDetector({ timeoutUs: bad })).toThrow(/timeoutUs must be/);
    expect(() => timeoutSizeDetector({ sizeBytes: bad })).toThrow(/sizeBytes must be/);
  });
});
