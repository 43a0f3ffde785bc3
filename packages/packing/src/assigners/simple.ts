import { checkOption } from '../check.ts';
import { type Assigner, type Flowlet, NO_FIT, type Unit } from '../interfaces.ts';

const ALL_BUT_IDLE: number = 0.05;
/**
 * The most of a unit's capacity that `weighted` reckons a flowlet to need. A burst's own rate lasts for microseconds,
 * while a load is an average over many bursts, so taken at its word a burst would fit only an idle unit. It is a share
 * and not a rate, so that it holds for slow units too.
 */
const BURST_SHARE: number = 0.125;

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

/** The unit with the lowest id that has room. */
export function firstFitAssigner(): Assigner {
  return {
    defers: true,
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

/** Each unit in turn, whatever its load. With more than one unit, every flowlet leaves its flow's last unit. */
export function roundRobinAssigner(): Assigner {
  let last = -1;
  return {
    assign(flowlet: Flowlet, units: readonly Unit[]): number {
      if (++last >= units.length) last = 0;
      if (last === flowlet.previous && ++last >= units.length) last = 0;
      return last;
    },
  };
}

export interface WeightedOptions {
  /** How much utilization it is worth that a unit has the flow's state, from 0 to 1. Default: 0.25. */
  readonly alpha?: number;
}

/**
 * Among the units with room, the one with the highest utilization + alpha × (it has the state). A demand counts as an
 * eighth of a unit's capacity at most.
 */
export function weightedAssigner({ alpha = 0.25 }: WeightedOptions = {}): Assigner {
  checkOption('alpha', alpha, alpha >= 0 && alpha <= 1, 'a number from 0 to 1');
  return bestFitAssigner(1, alpha, BURST_SHARE);
}

/** Among the units with room, the one with the lowest utilization: it spreads rather than packs. */
export function leastLoadedAssigner(): Assigner {
  return bestFitAssigner(-1, 0, 1);
}

function bestFitAssigner(utilizationWeight: number, alpha: number, maxDemandShare: number): Assigner {
  return {
    defers: true,
    assign(flowlet: Flowlet, units: readonly Unit[]): number {
      if (flowlet.alone && flowlet.previous >= 0) return flowlet.previous;
      const demandBps = flowlet.demandBps;
      let best = NO_FIT;
      let bestScore = -Infinity;
      for (let index = 0; index < units.length; index++) {
        const unit = units[index];
        const loadBps = unit.loadBps;
        const capacityBps = unit.capacityBps;
        if (!fits(Math.min(demandBps, maxDemandShare * capacityBps), loadBps, capacityBps)) continue;
        // One division is cheaper than reading the meter again through `utilization`.
        let score = utilizationWeight * (loadBps / capacityBps);
        if (score + alpha <= bestScore) continue;
        if (alpha > 0 && flowlet.hasState(unit)) score += alpha;
        if (score > bestScore) {
          best = index;
          bestScore = score;
        }
      }
      return best;
    },
  };
}
