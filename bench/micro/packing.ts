import {
  type Assigner,
  backlogMeter,
  deadlineAssigner,
  firstFitAssigner,
  leastLoaded,
  leastLoadedAssigner,
  MeteredUnit,
  NO_FIT,
  type Unit,
  weightedAssigner,
} from '@snf/packing';
import type { MicroCase } from '../micro-case.ts';

const FLOWLETS: number = 1000;
const FLOWLET_BYTES: number = 1000;
const CAPACITY_BPS: number = 1e9;
const OFFERED_UTILIZATION: number = 0.6;

/** Each operation moves the clock, chooses a unit and sends it the flowlet, so the meters do their real work. */
function assigning(name: string, makeAssigner: () => Assigner, unitCount: number): MicroCase {
  return {
    name: `${name}, ${unitCount} units, backlog meter`,
    per: 'flowlet',
    operations: FLOWLETS,
    setup(): () => number {
      const assigner = makeAssigner();
      const clock = { nowUs: 0 };
      const units = Array.from(
        { length: unitCount },
        (_, id) => new MeteredUnit(id, CAPACITY_BPS, backlogMeter(), clock),
      );
      const stepUs = (FLOWLET_BYTES * 8e6) / (OFFERED_UTILIZATION * CAPACITY_BPS * unitCount);
      const flowlet = {
        flow: 0,
        demandBps: 16e6,
        previous: 0,
        gapUs: 1000,
        previousBytes: 0,
        alone: false,
        nowUs: 0,
        hasState(unit: Unit): boolean {
          return unit.id === this.previous;
        },
      };
      return (): number => {
        for (let count = 0; count < FLOWLETS; count++) {
          clock.nowUs += stepUs;
          flowlet.nowUs = clock.nowUs;
          flowlet.previous = count % unitCount;
          const index = assigner.assign(flowlet, units);
          units[index === NO_FIT ? leastLoaded(units) : index].sent(FLOWLET_BYTES);
        }
        return units[0].loadBps;
      };
    },
  };
}

export const cases: MicroCase[] = [
  assigning('weighted', weightedAssigner, 2),
  assigning('weighted', weightedAssigner, 100),
  assigning('deadline', deadlineAssigner, 100),
  assigning('first-fit', firstFitAssigner, 100),
  assigning('least-loaded', leastLoadedAssigner, 100),
];
