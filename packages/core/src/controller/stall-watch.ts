import { controlMessage, type Send } from '../wire/message.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

const CHECK_US: number = 25_000;
/** A unit with work is asked after this much silence beyond that work, and is stalled if it leaves that unanswered. */
const SILENCE_US: number = 40_000;
const ANSWER_US: number = 60_000;
/** The units that stood in for a stalled one are kept for this long, and so is the patience with its flows. */
const AFTERMATH_US: number = 1_000_000;

/** Finds the units that are stuck in one call, or frozen, long before either is given up, so that traffic goes round them. */
export class StallWatch {
  private readonly lane: number;
  private readonly table: UnitTable;
  private readonly send: Send;
  private checkUs: number = 0;

  constructor(lane: number, table: UnitTable, send: Send) {
    this.lane = lane;
    this.table = table;
    this.send = send;
  }

  get deadlineUs(): number {
    return this.table.active.some((unit) => unit.inFlight > 0 || unit.wasStalled) ? this.checkUs : Infinity;
  }

  /** Returns whether the unit had been stalled. */
  heard(unit: UnitEntry, nowUs: number): boolean {
    const { isStalled } = unit;
    unit.heardUs = nowUs;
    unit.pingedUs = Infinity;
    unit.isStalled = false;
    return isStalled;
  }

  /** Returns whether any unit has stalled, or its aftermath has ended. */
  check(nowUs: number): boolean {
    if (nowUs < this.checkUs) return false;
    // Answers may lie unread if this process itself stood still.
    const isLate = nowUs > this.checkUs + ANSWER_US;
    let hasChanged = false;
    this.checkUs = nowUs + CHECK_US;
    for (const unit of this.table.active) {
      const { isStalled, wasStalled } = unit;
      if (unit.inFlight === 0 || (isLate && !isStalled)) this.heard(unit, nowUs);
      else if (unit.pingedUs !== Infinity) unit.isStalled = nowUs - unit.pingedUs > ANSWER_US;
      else if (nowUs - unit.heardUs > SILENCE_US + 2 * unit.chargedUs) {
        unit.pingedUs = nowUs;
        this.send(unit.id, controlMessage({ kind: 'ping' }, this.lane, this.table.epoch));
      }
      if (unit.isStalled) unit.stalledUs = nowUs;
      unit.wasStalled = nowUs - unit.stalledUs < AFTERMATH_US;
      hasChanged ||= unit.isStalled !== isStalled || unit.wasStalled !== wasStalled;
    }
    return hasChanged;
  }
}
