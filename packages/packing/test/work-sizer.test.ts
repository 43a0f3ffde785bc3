import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { WorkSizer } from '../src/work-sizer.ts';

const IDLE_US = 1_000_000;

/** A queue of work from equal flows, served by as many units as the sizer asks for. */
class Plant {
  readonly sizer: WorkSizer;
  waitingUs = 0;
  private nowUs = 0;
  private readonly limit: number;
  private readonly flows: number;

  constructor({ min = 1, parts = 1, limit = 64, flows = 1000 } = {}) {
    this.sizer = new WorkSizer({ min, parts, idleTimeoutUs: IDLE_US });
    this.limit = limit;
    this.flows = flows;
  }

  /** Offers work for `load` units, and returns what was asked for after each reading. */
  run(load: number, durationUs: number) {
    const { sizer, limit, flows } = this;
    const asked: number[] = [];
    for (const endUs = this.nowUs + durationUs; this.nowUs < endUs; asked.push(sizer.units)) {
      const { units, nextUs } = sizer;
      const offeredUs = load * (nextUs - this.nowUs);
      const servedUs = Math.min(this.waitingUs + offeredUs, Math.min(units, flows) * (nextUs - this.nowUs));
      const waitingUs = this.waitingUs + offeredUs - servedUs;
      const waiting = { waitingUs, waitingFlows: waitingUs > 0 ? flows : 0, longestUs: waitingUs / flows };
      sizer.update({ servedUs, offeredUs, ...waiting, units, limit }, nextUs);
      this.waitingUs = waitingUs;
      this.nowUs = nextUs;
    }
    return asked;
  }
}

const loads = fc.integer({ min: 10, max: 200 }).map((tenths) => tenths / 10);
const parts = fc.constantFrom(1, 10);

describe('a work sizer', () => {
  it('meets a steady load soon, with some room to spare, and then holds still', () => {
    fc.assert(
      fc.property(loads, parts, (load, parts) => {
        const plant = new Plant({ parts });
        expect(plant.run(load, 200_000).at(-1)).toBeGreaterThan(load);
        plant.run(load, 3e6);
        expect(plant.waitingUs).toBe(0);
        const [units, ...others] = new Set(plant.run(load, 2e6));
        expect(others).toEqual([]);
        expect(units).toBeGreaterThan(1.1 * load);
        expect(units).toBeLessThan(1.4 * load + 1 / parts);
      }),
      { numRuns: 30 },
    );
  });

  it('keeps its units through a lull, and gives them back after the idle timeout', () => {
    fc.assert(
      fc.property(loads, (load) => {
        const plant = new Plant();
        const units = plant.run(load, 3e6).at(-1);
        expect(plant.run(0, 0.9 * IDLE_US).at(-1)).toBe(units);
        expect(plant.run(0, 0.6 * IDLE_US).at(-1)).toBe(1);
      }),
      { numRuns: 20 },
    );
  });

  it('asks for whole parts within its bounds, whatever the load does', () => {
    const phases = fc.array(fc.tuple(fc.nat(40), fc.nat(500_000)));
    fc.assert(
      fc.property(phases, parts, fc.integer({ min: 1, max: 3 }), fc.nat(8), (all, parts, min, more) => {
        const plant = new Plant({ min, parts, limit: min + more });
        const asked = all.flatMap(([load, durationUs]) => plant.run(load / 3, durationUs));
        const isValid = (units: number) =>
          units >= min && units <= min + more && Math.round(units * parts) / parts === units;
        expect(asked.filter((units) => !isValid(units))).toEqual([]);
      }),
      { numRuns: 40 },
    );
  });

  it('does not ask for units that a few heavy flows could not use', () => {
    fc.assert(
      fc.property(fc.integer({ min: 1, max: 4 }), (flows) => {
        expect(Math.max(...new Plant({ flows }).run(30, 2e6))).toBeLessThanOrEqual(3 * flows);
      }),
      { numRuns: 10 },
    );
  });

  it('lets one short burst pass', () => {
    const plant = new Plant();
    expect(new Set([...plant.run(0.2, 1e6), ...plant.run(2, 25_000), ...plant.run(0.2, 1e6)])).toEqual(new Set([1]));
  });

  it('does not let a load that wavers around a step make a unit come and go', () => {
    const plant = new Plant();
    plant.run(2.45, 3e6);
    expect(new Set([2.35, 2.45, 2.35].flatMap((load) => plant.run(load, 2e6))).size).toBe(1);
  });
});
