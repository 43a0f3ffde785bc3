import fc from 'fast-check';
import { expect, it } from 'vitest';
import { backlogMeter, MeteredUnit, Scaler } from '../src/index.ts';

const makeUnits = (count, clock) =>
  Array.from({ length: count }, (_, id) => new MeteredUnit(id, 8e6, backlogMeter(), clock));

it('adds a unit for sustained load, not for a burst, and not past max', () => {
  const clock = { nowUs: 0 };
  const units = makeUnits(2, clock);
  const scaler = new Scaler({ max: 3 });
  for (const unit of units) unit.sent(95_000);
  expect(units[0].utilization).toBeGreaterThan(1);
  expect(scaler.wantsMore(units)).toBe(false);
  clock.nowUs = 95_000;
  expect([scaler.wantsMore(units), scaler.mayAdd(units)]).toEqual([true, true]);
  const full = new Scaler({ max: 2 });
  expect([full.wantsMore(units), full.mayAdd(units)]).toEqual([false, false]);
  expect(scaler.wantsMore([])).toBe(true);
});

it('retires the highest idle unit at the time that it foretold', () => {
  const clock = { nowUs: 5 };
  const units = makeUnits(3, clock);
  const scaler = new Scaler({ idleTimeoutUs: 1000 });
  clock.nowUs = 500;
  units[2].sent(1);
  expect(scaler.nextIdleUs(units)).toBe(1005);
  expect([1004, 1005].map((nowUs) => scaler.idleUnit(units, nowUs))).toEqual([-1, 1]);
  expect(scaler.nextIdleUs(units.slice(2))).toBe(Infinity);
});

it('retires exactly the units that can be spared, and otherwise names a later time', () => {
  const work = fc.array(fc.constantFrom(0, 10_000, 94_000, 200_000), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(
      work,
      fc.integer({ min: 1, max: 3 }),
      fc.nat(3),
      fc.constantFrom(500, 95_000, 1e6),
      (sizes, min, extra, nowUs) => {
        const clock = { nowUs: 0 };
        const units = makeUnits(sizes.length, clock);
        const scaler = new Scaler({ min, max: min + extra, idleTimeoutUs: 1000 });
        for (const unit of units) unit.sent(sizes[unit.id]);
        clock.nowUs = nowUs;
        const expected = units.findLastIndex(
          (unit) => nowUs >= 1000 && unit.backlogUs === 0 && !scaler.wantsMore(units.toSpliced(unit.id, 1)),
        );
        expect(scaler.idleUnit(units, nowUs)).toBe(expected);
        expect(scaler.nextIdleUs(units) > nowUs).toBe(expected === -1);
      },
    ),
    { numRuns: 500 },
  );
});

it.each([{ min: 0 }, { max: 2, min: 3 }, { idleTimeoutUs: -1 }, { threshold: 1.5 }])('refuses %o', (bad) => {
  expect(() => new Scaler(bad)).toThrow(`${Object.keys(bad)[0]} must be`);
});
