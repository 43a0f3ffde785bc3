import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { backlogMeter, drainWindowMeter, MeteredUnit } from '../src/index.ts';

/** One byte per microsecond. */
const CAPACITY_BPS = 8e6;

describe('a modelled unit', () => {
  it('agrees with a twin that drains every microsecond, and never exceeds its capacity', () => {
    const window = { buckets: 20, bucketUs: 10 };
    const step = fc.record({ waitUs: fc.oneof(fc.nat(15), fc.nat(500)), bytes: fc.oneof(fc.nat(15), fc.nat(700)) });
    fc.assert(
      fc.property(fc.array(step, { size: 'medium' }), (steps) => {
        const clock = { nowUs: 0 };
        const unit = new MeteredUnit(0, CAPACITY_BPS, drainWindowMeter(window), clock);
        const twin = drainWindowMeter(window);
        let queuedBytes = 0;
        for (const { waitUs, bytes } of steps) {
          for (let tick = 0; tick < waitUs; tick++, clock.nowUs++) {
            twin.drained(Math.min(queuedBytes, 1), clock.nowUs);
            queuedBytes = Math.max(queuedBytes - 1, 0);
          }
          unit.sent(bytes);
          queuedBytes += bytes;
          expect(unit.backlogUs).toBe(queuedBytes);
          expect(unit.loadBps).toBeLessThanOrEqual(CAPACITY_BPS);
          expect(unit.loadBps).toBeCloseTo(twin.loadBps(0, clock.nowUs), 2);
        }
      }),
    );
  });

  it('crosses years of backlog in no more steps than the meter has buckets', () => {
    const clock = { nowUs: 0 };
    const reports = [];
    const meter = { drained: (bytes) => reports.push(bytes), loadBps: () => 0 };
    const unit = new MeteredUnit(0, CAPACITY_BPS, meter, clock);
    unit.sent(2e14);
    clock.nowUs = 1e14;
    expect(unit.loadBps).toBe(0);
    expect(unit.backlogUs).toBe(1e14);
    expect(reports.length).toBeLessThanOrEqual(201);
    expect(reports.reduce((sum, bytes) => sum + bytes)).toBe(1e14);
  });

  it('ignores completions and a clock that steps back', () => {
    const clock = { nowUs: 1000 };
    const unit = new MeteredUnit(0, CAPACITY_BPS, backlogMeter(), clock);
    clock.nowUs = 0;
    unit.sent(250);
    unit.drained(250);
    expect([unit.backlogUs, unit.utilization, unit.sustainedUtilization, unit.lastSentUs]).toEqual([250, 0.5, 0, 1000]);
  });

  it('drains at the old capacity until that is changed', () => {
    const clock = { nowUs: 0 };
    const unit = new MeteredUnit(0, CAPACITY_BPS, backlogMeter(), clock);
    unit.sent(1000);
    clock.nowUs = 400;
    unit.capacityBps *= 2;
    expect(unit.backlogUs).toBe(300);
    expect(() => Object.assign(unit, { capacityBps: 0 })).toThrow(/capacityBps must be/);
  });
});

describe('a unit with completions', () => {
  it('has the larger of the modelled queue and what is overdue as its backlog', () => {
    const clock = { nowUs: 0 };
    const unit = new MeteredUnit(0, CAPACITY_BPS, drainWindowMeter(), clock, { pipelineUs: 300 });
    unit.sent(1000);
    expect(unit.backlogUs).toBe(1000);
    clock.nowUs = 2000;
    expect([unit.backlogUs, unit.loadBps]).toEqual([700, 0]);
    unit.drained(500);
    expect([unit.backlogUs, unit.loadBps]).toEqual([200, 40_000]);
    unit.forgetOutstanding();
    expect(unit.backlogUs).toBe(0);

    unit.drained(500);
    unit.sent(1000);
    clock.nowUs = 4000;
    expect(unit.backlogUs).toBe(700);
  });
});

it('reads a built-in meter as it would read the same meter behind a wrapper, which gets no short cut', () => {
  const step = fc.record({
    waitUs: fc.oneof(fc.integer({ min: -30, max: 40 }), fc.nat(900)),
    action: fc.constantFrom('sent', 'sent', 'drained', 'forgetOutstanding', 'resize', 'none'),
    bytes: fc.integer({ min: 1, max: 300 }),
  });
  const makeMeter = fc.constantFrom(backlogMeter, drainWindowMeter);
  const completions = fc.constantFrom(undefined, { pipelineUs: 50 });
  fc.assert(
    fc.property(makeMeter, completions, fc.array(step, { size: 'medium' }), (make, completions, steps) => {
      const clock = { nowUs: 0 };
      const window = { buckets: 5, bucketUs: 100 };
      const hidden = make(window);
      const wrapper = {
        bucketUs: 100,
        windowUs: 500,
        drained: (bytes, nowUs) => hidden.drained(bytes, nowUs),
        loadBps: (bytes, nowUs) => hidden.loadBps(bytes, nowUs),
      };
      const units = [make(window), wrapper].map((meter) => new MeteredUnit(0, CAPACITY_BPS, meter, clock, completions));
      for (const { waitUs, action, bytes } of steps) {
        // Both units see each time before the clock may step back.
        if (waitUs < 0) expect(units[0].nowUs).toBe(units[1].nowUs);
        clock.nowUs += waitUs;
        for (const unit of units) {
          if (action === 'resize') unit.capacityBps = CAPACITY_BPS * 2 ** ((bytes % 3) - 1);
          else if (action !== 'none') unit[action](bytes);
        }
        expect(units[0].loadBps).toBeCloseTo(units[1].loadBps, 2);
      }
    }),
    { numRuns: 300 },
  );
});
