import type { Unit } from './interfaces.ts';

const ALL_BUT_IDLE: number = 0.05;

/**
 * A demand counts as one unit's capacity at most. That much would fit only a load of exactly 0, and one fast flow
 * would open unit after unit, so a unit that is all but idle takes any flowlet.
 */
export function fits(demandBps: number, loadBps: number, capacityBps: number): boolean {
  return loadBps + demandBps <= capacityBps || loadBps < ALL_BUT_IDLE * capacityBps;
}

/** The index of the unit with the lowest utilization, whether or not it has room. Ties go to the lowest id. */
export function leastLoaded(units: readonly Unit[]): number {
  let best = 0;
  let bestUtilization = Infinity;
  for (let index = 0; index < units.length; index++) {
    const utilization = units[index].utilization;
    if (utilization < bestUtilization) {
      best = index;
      bestUtilization = utilization;
    }
  }
  return best;
}
