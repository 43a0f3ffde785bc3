import { fits } from '../fit.ts';
import { type Assigner, type Flowlet, NO_FIT, type Unit } from '../interfaces.ts';

/** Among the units with room, the one with the lowest utilization: it spreads rather than packs. */
export function leastLoadedAssigner(): Assigner {
  return {
    assign(flowlet: Flowlet, units: readonly Unit[]): number {
      if (flowlet.alone && flowlet.previous >= 0) return flowlet.previous;
      const demandBps = flowlet.demandBps;
      let best = NO_FIT;
      let bestUtilization = Infinity;
      for (let index = 0; index < units.length; index++) {
        const unit = units[index];
        const loadBps = unit.loadBps;
        const capacityBps = unit.capacityBps;
        const utilization = loadBps / capacityBps;
        if (utilization < bestUtilization && fits(demandBps, loadBps, capacityBps)) {
          best = index;
          bestUtilization = utilization;
        }
      }
      return best;
    },
  };
}
