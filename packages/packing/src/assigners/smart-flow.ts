import { checkPositive } from '../check.ts';
import { fits } from '../fit.ts';
import { type Assigner, type Flowlet, NO_FIT, type Unit } from '../interfaces.ts';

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
  return new SmartFlow(intervalUs);
}

class SmartFlow implements Assigner {
  private readonly intervalUs: number;
  private round: number = -1;
  /** By unit id: its load as the round began, corrected for the flows moved since. */
  private readonly plannedBps: Map<number, number> = new Map();
  /** By flow: the round in which it was last seen, and its bytes in that round. */
  private seen: Float64Array = new Float64Array(2048);

  constructor(intervalUs: number) {
    this.intervalUs = intervalUs;
  }

  assign(flowlet: Flowlet, units: readonly Unit[]): number {
    const { previous } = flowlet;
    const round = Math.floor(flowlet.nowUs / this.intervalUs);
    if (round !== this.round) this.startRound(round, units);
    const at = this.entryOf(flowlet.flow);
    const lastRound = this.seen[at];
    const bytes = previous < 0 ? 0 : this.seen[at + 1] + flowlet.previousBytes;
    this.seen[at] = round;
    this.seen[at + 1] = lastRound === round ? bytes : 0;
    if (previous < 0) return units.findIndex((unit) => fits(flowlet.demandBps, unit.loadBps, unit.capacityBps));
    if (lastRound === round || flowlet.alone) return previous;
    return this.reconsider(previous, (bytes * 8e6) / (Math.max(1, round - lastRound) * this.intervalUs), units);
  }

  private reconsider(previous: number, rateBps: number, units: readonly Unit[]): number {
    const planned = (unit: Unit): number => this.plannedBps.get(unit.id) ?? 0;
    const from = units[previous];
    // A drain rate cannot exceed the capacity, so a unit that is all but full counts as overloaded.
    const isOverloaded = planned(from) > 0.99 * from.capacityBps;
    if (!isOverloaded && previous < units.length - 1) return previous;
    const target = units.findIndex(
      (unit, index) => index !== previous && fits(rateBps, planned(unit), CONSOLIDATE_BELOW * unit.capacityBps),
    );
    if (target === NO_FIT && !isOverloaded) return previous;
    this.plannedBps.set(from.id, planned(from) - rateBps);
    if (target !== NO_FIT) this.plannedBps.set(units[target].id, planned(units[target]) + rateBps);
    return target;
  }

  private startRound(round: number, units: readonly Unit[]): void {
    this.round = round;
    this.plannedBps.clear();
    for (const { id, loadBps } of units) this.plannedBps.set(id, loadBps);
  }

  private entryOf(flow: number): number {
    if (flow * 2 >= this.seen.length) {
      const larger = new Float64Array(flow * 4 + 2);
      larger.set(this.seen);
      this.seen = larger;
    }
    return flow * 2;
  }
}
