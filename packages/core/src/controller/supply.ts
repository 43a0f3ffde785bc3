import { Scaler } from '@snf/packing';
import type { UnitLimits } from '../settings.ts';
import type { Demand } from './demand.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

/** Decides which units a controller uses. Its times are traffic times. */
export interface Supply {
  /** Whether it has what a controller starts with. */
  readonly isReady: boolean;
  /** Whether more capacity is on its way. */
  readonly isWaiting: boolean;
  readonly deadlineUs: number;
  /** About every millisecond while there is traffic, and with each roster. `bytes` have come since the last call. */
  scale(bytes: number, nowUs: number): void;
  /** A flowlet fits nowhere. Returns a new unit for it, if there is one. `isFinal`: the assigner does not defer. */
  overflow(nowUs: number, isFinal: boolean): UnitEntry | undefined;
}

/** For a controller that has the fleet to itself, and measures its work. */
export class SizedUnits implements Supply {
  private readonly table: UnitTable;
  private readonly demand: Demand;

  constructor(demand: Demand, table: UnitTable) {
    this.demand = demand;
    this.table = table;
  }

  get isReady(): boolean {
    return this.table.active.length >= this.demand.units;
  }

  get isWaiting(): boolean {
    return this.table.wanted > 0;
  }

  get deadlineUs(): number {
    return this.demand.nextUpdateUs;
  }

  scale(): void {
    const { table } = this;
    const { units } = this.demand;
    while (table.active.length < units) if (table.activateAny(units - table.active.length) === undefined) return;
    table.want(0);
    while (table.active.length > units) table.retire(table.active[table.active.length - 1]);
  }

  overflow(nowUs: number, isFinal: boolean): UnitEntry | undefined {
    const { table } = this;
    // With real costs some burst always fits nowhere, so an assigner that defers leaves it to the work as a whole.
    if (!isFinal || table.wanted > 0) return undefined;
    this.demand.raise(nowUs);
    return table.active.length < this.demand.units ? table.activateAny() : undefined;
  }
}

/** For a controller that has the fleet to itself, and units of a stated rate. */
export class OwnUnits implements Supply {
  private readonly table: UnitTable;
  private readonly scaler: Scaler;
  private readonly min: number;

  constructor(limits: UnitLimits, table: UnitTable) {
    this.table = table;
    this.scaler = new Scaler(limits);
    this.min = limits.min;
  }

  get isReady(): boolean {
    return this.table.active.length >= this.min;
  }

  get isWaiting(): boolean {
    return this.table.wanted > 0;
  }

  get deadlineUs(): number {
    return this.scaler.nextIdleUs(this.table.active);
  }

  scale(_bytes: number, nowUs: number): void {
    const { scaler, table } = this;
    if (table.wanted > 0) table.activateAny();
    while (table.wanted === 0 && scaler.wantsMore(table.active)) table.activateAny();
    for (let idle = scaler.idleUnit(table.active, nowUs); idle >= 0; idle = scaler.idleUnit(table.active, nowUs)) {
      table.retire(table.active[idle]);
    }
  }

  overflow(): UnitEntry | undefined {
    const { table } = this;
    return table.wanted === 0 && this.scaler.mayAdd(table.active) ? table.activateAny() : undefined;
  }
}
