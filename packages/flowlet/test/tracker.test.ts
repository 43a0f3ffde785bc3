import fc from 'fast-check';
import { expect, it } from 'vitest';
import {
  ewmaEstimator,
  FlowletTracker,
  flowDetector,
  lastEstimator,
  meanEstimator,
  packetDetector,
  timeoutDetector,
  timeoutSizeDetector,
} from '../src/index.ts';

/** Keeps every packet of each open flowlet, in whole nanoseconds. */
function naiveTracker(detector, estimator) {
  const flows = new Map();
  const ratesBps = [];
  const sum = (values) => values.reduce((total, value) => total + value, 0);
  const tailNs = 1000 * (detector.timeoutUs === Infinity ? 500 : detector.timeoutUs);
  return (id, isFirst, timeNs, bytes) => {
    if (isFirst) {
      const demandBps = sum(ratesBps) / Math.max(1, ratesBps.length);
      flows.set(id, { timesNs: [timeNs], sizes: [bytes], demandBps, samples: 0 });
      return { demandBps, gapUs: Infinity, previousBytes: 0 };
    }
    const flow = flows.get(id);
    const lastNs = flow.timesNs.at(-1);
    const nowNs = Math.max(timeNs, lastNs);
    const gapUs = (nowNs - lastNs) / 1000;
    const previousBytes = sum(flow.sizes);
    if (!detector.startsFlowlet(gapUs, previousBytes, bytes)) {
      flow.timesNs.push(nowNs);
      flow.sizes.push(bytes);
      return undefined;
    }
    ratesBps.push((previousBytes * 8e9) / Math.max(1000, Math.min(nowNs, lastNs + tailNs) - flow.timesNs[0]));
    const demandBps = estimator.next(flow.demandBps, ratesBps.at(-1), flow.samples + 1);
    flows.set(id, { timesNs: [nowNs], sizes: [bytes], demandBps, samples: flow.samples + 1 });
    return { demandBps, gapUs, previousBytes };
  };
}

it('agrees with a naive twin', () => {
  const packet = fc.record({
    flow: fc.constantFrom(0, 1, 1023, 1024, 9000),
    restarts: fc.nat(15).map((roll) => roll === 0),
    stepNs: fc.oneof(fc.constantFrom(0, 500_000, 500_001), fc.integer({ min: -50_000, max: 300_000 })),
    bytes: fc.integer({ min: 40, max: 9000 }),
  });
  fc.assert(
    fc.property(
      fc.constantFrom(timeoutSizeDetector(), timeoutDetector({ timeoutUs: 100 }), flowDetector(), packetDetector()),
      fc.constantFrom(ewmaEstimator(), meanEstimator(), lastEstimator()),
      fc.array(packet, { size: 'medium' }),
      (detector, estimator, packets) => {
        const tracker = new FlowletTracker(detector, estimator);
        const twin = naiveTracker(detector, estimator);
        const seen = new Set();
        let timeNs = 0;
        let flowlets = 0;
        for (const { flow, restarts, stepNs, bytes } of packets) {
          timeNs += stepNs;
          const isFirst = restarts || !seen.has(flow);
          seen.add(flow);
          const expected = twin(flow, isFirst, timeNs, bytes);
          expect(tracker.observe(flow, isFirst, timeNs / 1000, bytes)).toBe(expected !== undefined);
          if (expected === undefined) continue;
          expect([tracker.gapUs, tracker.previousBytes]).toEqual([expected.gapUs, expected.previousBytes]);
          expect(Math.abs(tracker.demandBps - expected.demandBps)).toBeLessThanOrEqual(expected.demandBps * 1e-9);
          expect(tracker.flowlets).toBe(++flowlets);
        }
      },
    ),
  );
});

it('tells a gap of exactly the timeout from one a nanosecond longer, at any time in a week', () => {
  fc.assert(
    fc.property(fc.integer({ min: 0, max: 6e14 }), fc.integer({ min: 1, max: 1e9 }), (startNs, timeoutNs) => {
      const tracker = new FlowletTracker(timeoutDetector({ timeoutUs: timeoutNs / 1000 }), lastEstimator());
      tracker.observe(0, true, startNs / 1000, 100);
      expect(tracker.observe(0, false, (startNs + timeoutNs) / 1000, 100)).toBe(false);
      expect(tracker.observe(0, false, (startNs + 2 * timeoutNs + 1) / 1000, 100)).toBe(true);
    }),
  );
});

it('measures a lone packet over the timeout, and gives a new flow the mean of all rates', () => {
  const tracker = new FlowletTracker(timeoutDetector(), lastEstimator());
  tracker.observe(0, true, 0, 1000);
  expect(tracker.demandBps).toBe(0);
  tracker.observe(0, false, 1e6, 500);
  expect(tracker.demandBps).toBe(16e6);
  tracker.observe(0, false, 2e6, 500);
  tracker.observe(1, true, 2e6, 64);
  expect(tracker.demandBps).toBe(12e6);
});
