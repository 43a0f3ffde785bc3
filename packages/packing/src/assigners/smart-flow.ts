import { checkPositive } from '../check.ts';
import { type Assigner, type Flowlet, NO_FIT, type Unit } from '../interfaces.ts';
import { fits } from './simple.ts';

/** A flow leaves the highest unit only for one that stays below this, or it would be moved back at once. */
const CONSOLIDATE_BELOW: number = 0.9;

export interface SmartFlowOptions {
  /** How often flows may be moved. Default: 100000. */
  readonly intervalUs?: number;
}

/**
 * The paper's baseline: a flow stays on its unit, and once per interval may move off an overloaded unit, or off the
 * highest unit to a lower one with room. A flow can move only as a flowlet starts, so give it one for each packet.
 */
export function smartFlowAssigner({ intervalUs = 100_000 }: SmartFlowOptions = {}): Assigner {
  checkPositive('intervalUs', intervalUs);
  let round = -1;
  /** By unit id: its load as the round began, corrected for the flows moved since. */
  const plannedBps = new Map<number, number>();
  const planned = (unit: Unit): number => plannedBps.get(unit.id) ?? 0;
  /** By flow: the round in which it was last seen, and its bytes in that round. */
  let seen = new Float64Array(2048);

  function assign(flowlet: Flowlet, units: readonly Unit[]): number {
    const { previous } = flowlet;
    const dueRound = Math.floor(flowlet.nowUs / intervalUs);
    if (dueRound !== round) {
      round = dueRound;
      plannedBps.clear();
      for (const { id, loadBps } of units) plannedBps.set(id, loadBps);
    }
    const at = flowlet.flow * 2;
    if (at >= seen.length) {
      const larger = new Float64Array(2 * at + 2);
      larger.set(seen);
      seen = larger;
    }
    const lastRound = seen[at];
    const bytes = previous < 0 ? 0 : seen[at + 1] + flowlet.previousBytes;
    seen[at] = round;
    seen[at + 1] = lastRound === round ? bytes : 0;
    if (previous < 0) return units.findIndex((unit) => fits(flowlet.demandBps, unit.loadBps, unit.capacityBps));
    if (lastRound === round || flowlet.alone) return previous;
    return reconsider(previous, (bytes * 8e6) / (Math.max(1, round - lastRound) * intervalUs), units);
  }

  function reconsider(previous: number, rateBps: number, units: readonly Unit[]): number {
    const from = units[previous];
    // A drain rate cannot exceed the capacity, so a unit that is all but full counts as overloaded.
    const isOverloaded = planned(from) > 0.99 * from.capacityBps;
    if (!isOverloaded && previous < units.length - 1) return previous;
    const target = units.findIndex(
      (unit, index) => index !== previous && fits(rateBps, planned(unit), CONSOLIDATE_BELOW * unit.capacityBps),
    );
    if (target === NO_FIT && !isOverloaded) return previous;
    plannedBps.set(from.id, planned(from) - rateBps);
    if (target !== NO_FIT) plannedBps.set(units[target].id, planned(units[target]) + rateBps);
    return target;
  }

  return { assign };
}
