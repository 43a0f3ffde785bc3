import { fits } from '../fit.ts';
import { type Assigner, type Flowlet, NO_FIT, type Unit } from '../interfaces.ts';

/** The unit with the lowest id that has room. */
export function firstFitAssigner(): Assigner {
  return {
    assign(flowlet: Flowlet, units: readonly Unit[]): number {
      if (flowlet.alone && flowlet.previous >= 0) return flowlet.previous;
      const demandBps = flowlet.demandBps;
      for (let index = 0; index < units.length; index++) {
        const unit = units[index];
        if (fits(demandBps, unit.loadBps, unit.capacityBps)) return index;
      }
      return NO_FIT;
    },
  };
}
