import { type Costs, NOMINAL_BPS } from './costs.ts';
import type { Gauge, UnitEntry } from './unit-entry.ts';

/** Held work counts as if it were to be done within the load meters' window. */
const WINDOW_US: number = 100_000;

/** Shows a unit that is metered in work as one with a rate: what it serves in a busy second. */
export class MeasuredGauge implements Gauge {
  readonly id: number;
  readonly entry: UnitEntry;
  private readonly costs: Costs;

  constructor(entry: UnitEntry, costs: Costs) {
    this.id = entry.id;
    this.entry = entry;
    this.costs = costs;
  }

  get capacityBps(): number {
    return (this.entry.capacityBps / NOMINAL_BPS) * this.costs.capacityBps;
  }

  get loadBps(): number {
    return this.utilization * this.capacityBps;
  }

  get utilization(): number {
    return this.entry.utilization + this.entry.promisedUs / WINDOW_US;
  }

  get sustainedUtilization(): number {
    return this.entry.sustainedUtilization;
  }

  get backlogUs(): number {
    return this.entry.backlogUs + this.entry.promisedUs;
  }
}
