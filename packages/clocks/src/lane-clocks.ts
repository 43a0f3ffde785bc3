import type { Rows } from './rows.ts';
import { previousClock } from './rules.ts';
import { Stamper } from './stamper.ts';

const MAX_COUNT: number = 2 ** 31 - 1;

/** The clocks of one dispatcher's flows, and the clock at which each one's state last changed. */
export class LaneClocks {
  private readonly stamper: Stamper;
  private readonly rows: Rows;
  private readonly changedColumn: number;
  /** A new flow's clocks start above it. So of two flows that have had one key or port, a successor can tell the later. */
  private highest: number = 0;

  /** It uses 4 words of each row, from the even `column` on. */
  constructor(rows: Rows, column: number) {
    this.stamper = new Stamper(rows, column);
    this.rows = rows;
    this.changedColumn = column + 2;
  }

  stamp(flow: number, isFirst: boolean): number {
    if (isFirst) this.stamper.resume(flow, this.highest);
    const clock = this.stamper.stamp(flow);
    if (clock > this.highest) this.highest = clock;
    return clock;
  }

  /** For a flow whose state is lost: skips a clock, so that no copy can pass for the new state. Returns the last lost. */
  reset(flow: number): number {
    return previousClock(this.stamp(flow, false));
  }

  /** An earlier dispatcher may have given this clock. */
  startAbove(clock: number): void {
    this.highest = Math.max(this.highest, clock + 1);
  }

  /** Takes on a flow whose state is at this clock. */
  resume(flow: number, clock: number): void {
    this.stamper.resume(flow, clock);
    this.changed(flow, clock);
  }

  /** The packet with this clock changed the flow's state, or made it. */
  changed(flow: number, clock: number): void {
    this.rows.doubles[this.changedAt(flow)] = clock;
  }

  /** How many packets just before `clock` changed nothing. Ask only once all of those have been reported on. */
  unchangedFor(flow: number, clock: number): number {
    return Math.min(previousClock(clock) - this.rows.doubles[this.changedAt(flow)], MAX_COUNT);
  }

  private changedAt(flow: number): number {
    return (flow * this.rows.width + this.changedColumn) >>> 1;
  }
}
