import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { backlogMeter, drainWindowMeter } from '../src/index.ts';

const YEAR_US = 3.2e13;
const options = fc.record({ buckets: fc.integer({ min: 1, max: 12 }), bucketUs: fc.constantFrom(0.5, 100, 500) });
const steps = fc.array(
  fc.record({
    stepUs: fc.oneof({ weight: 20, arbitrary: fc.integer({ min: -300, max: 900 }) }, fc.constant(YEAR_US)),
    bytes: fc.option(fc.nat(9000)),
  }),
  { size: 'medium' },
);

describe.each(Object.entries({ drainWindowMeter, backlogMeter }))('the LoadMeter contract: %s', (_name, make) => {
  it('with no backlog, shows what drained in its window; time never runs backwards', () => {
    fc.assert(
      fc.property(options, steps, ({ buckets, bucketUs }, history) => {
        const meter = make({ buckets, bucketUs });
        const drains = [];
        let nowUs = 0;
        let bucket = -Infinity;
        for (const { stepUs, bytes } of history) {
          nowUs += stepUs;
          bucket = Math.max(bucket, Math.floor(nowUs / bucketUs));
          if (bytes !== null) {
            meter.drained(bytes, nowUs);
            drains.push({ bucket, bytes });
          }
          const recent = drains.filter((drain) => drain.bucket > bucket - buckets);
          const recentBytes = recent.reduce((sum, drain) => sum + drain.bytes, 0);
          expect(meter.loadBps(0, nowUs)).toBeCloseTo((recentBytes * 8e6) / (buckets * bucketUs), 2);
        }
      }),
    );
  });

  it('never shows less load for more backlog, and returns to exactly 0', () => {
    fc.assert(
      fc.property(options, fc.array(fc.nat()), fc.nat(), (chosen, sizes, backlogBytes) => {
        const meter = make(chosen);
        for (const [at, bytes] of sizes.entries()) meter.drained(bytes / 7, at * 100);
        const nowUs = sizes.length * 100;
        expect(meter.loadBps(backlogBytes, nowUs)).toBeGreaterThanOrEqual(meter.loadBps(0, nowUs));
        expect(meter.loadBps(0, nowUs + meter.windowUs)).toBe(0);
      }),
    );
  });

  it.each([{ buckets: 0 }, { buckets: 1.5 }, { buckets: 1e12 }, { bucketUs: 0 }, { bucketUs: '5' }])(
    'refuses %o',
    (bad) => {
      expect(() => make(bad)).toThrow(`${Object.keys(bad)[0]} must be`);
    },
  );
});

it('drain-window remembers 100 ms, and ignores the backlog', () => {
  const meter = drainWindowMeter();
  meter.drained(1000, 0);
  expect(meter.loadBps(1e9, 99_999)).toBe(80_000);
  expect(meter.loadBps(1e9, 100_000)).toBe(0);
});

it('backlog adds the rate that clears the backlog within the horizon', () => {
  const meter = backlogMeter();
  meter.drained(1000, 0);
  expect(meter.loadBps(1000, 0)).toBe(80_000 + 16e6);
  expect(backlogMeter({ horizonUs: 1000 }).loadBps(1000, 0)).toBe(8e6);
  expect(() => backlogMeter({ horizonUs: 0 })).toThrow(/horizonUs must be/);
});
