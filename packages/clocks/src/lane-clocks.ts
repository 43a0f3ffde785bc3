import type { Rows } from './rows.ts';
import { previousClock } from './rules.ts';
import { Stamper } from './stamper.ts';

const MAX_COUNT: number = 2 ** 31 - 1;

/** The clocks of one dispatcher's flows, and the clock at which each one's state last changed. */
export class LaneClocks {
  private readonly stamper: Stamper;
  private readonly rows: Rows;
  private readonly column: number;
  /** A new flow's clocks start above it. So of two flows that have had one key or port, a successor can tell the later. */
  private highest: number = 0;

  /** It uses 4 words of each row, from the even `column` on. */
  constructor(rows: Rows, column: number) {
    this.stamper = new Stamper(rows, column);
    this.rows = rows;
    this.column = column;
  }

  stamp(flow: number, isFirst: boolean): number {
    if (isFirst) this.stamper.resume(flow, this.highest);
    const clock = this.stamper.stamp(flow);
    if (clock > this.highest) this.highest = clock;
    return clock;
  }

  /** `stamp` for the flows at the first `count` of these places, none of which is new. Their clocks go to `clocks`. */
  stampAll(flows: Int32Array, places: Uint8Array, count: number, clocks: Float64Array): void {
    const { column } = this;
    const { doubles, width } = this.rows;
    let { highest } = this;
    for (let index = 0; index < count; index++) {
      const clock = ++doubles[(Math.imul(flows[places[index]], width) + column) >> 1];
      if (clock > highest) highest = clock;
      clocks[index] = clock;
    }
    this.highest = highest;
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
    return (flow * this.rows.width + this.column + 2) >>> 1;
  }
}
