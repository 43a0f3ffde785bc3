import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { backlogMeter, drainWindowMeter, MeteredUnit } from '../src/index.ts';

/** One byte per microsecond. */
const CAPACITY_BPS = 8e6;

describe('a modelled unit', () => {
  it('agrees, to within a bucket, with a twin that drains every microsecond, and never exceeds its capacity', () => {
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
          expect(Math.abs(unit.loadBps - twin.loadBps(0, clock.nowUs))).toBeLessThanOrEqual(CAPACITY_BPS / 20);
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
    expect(unit.backlogUs).toBe(1e14);
    expect(reports.length).toBe(201);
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
