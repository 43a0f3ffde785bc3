import { checkOption } from '../check.ts';
import { fits } from '../fit.ts';
import { type Assigner, type Flowlet, NO_FIT, type Unit } from '../interfaces.ts';

export interface WeightedOptions {
  /** How much utilization it is worth that a unit has the flow's state, from 0 to 1. Default: 0.25. */
  readonly alpha?: number;
}

/** Among the units with room, the one with the highest utilization + alpha × (it has the state). */
export function weightedAssigner({ alpha = 0.25 }: WeightedOptions = {}): Assigner {
  checkOption('alpha', alpha, alpha >= 0 && alpha <= 1, 'a number from 0 to 1');
  return {
    assign(flowlet: Flowlet, units: readonly Unit[]): number {
      if (flowlet.alone && flowlet.previous >= 0) return flowlet.previous;
      const demandBps = flowlet.demandBps;
      let best = NO_FIT;
      let bestScore = -1;
      for (let index = 0; index < units.length; index++) {
        const unit = units[index];
        const loadBps = unit.loadBps;
        const capacityBps = unit.capacityBps;
        if (!fits(demandBps, loadBps, capacityBps)) continue;
        // One division is cheaper than reading the meter again through `utilization`.
        let score = loadBps / capacityBps;
        if (score + alpha <= bestScore) continue;
        if (flowlet.hasState(unit)) score += alpha;
        if (score > bestScore) {
          best = index;
          bestScore = score;
        }
      }
      return best;
    },
  };
}
