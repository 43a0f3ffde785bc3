import { OwnRows, type Rows } from './rows.ts';

/** Counts each flow's packets from 1. A flow id that is reused counts on, so old state can never pass for new. */
export class Stamper {
  private readonly rows: Rows;
  private readonly column: number;

  /** It uses 2 words of each row, from the even `column` on. */
  constructor(rows: Rows = new OwnRows(2), column: number = 0) {
    this.rows = rows;
    this.column = column;
  }

  /** The clock of the flow's next packet. */
  stamp(flow: number): number {
    const at = this.reach(flow);
    return ++this.rows.doubles[at];
  }

  /** Counts on from `clock`, unless the flow is already past it. */
  resume(flow: number, clock: number): void {
    const at = this.reach(flow);
    if (clock > this.rows.doubles[at]) this.rows.doubles[at] = clock;
  }

  private reach(flow: number): number {
    const { rows } = this;
    const at = (flow * rows.width + this.column) >>> 1;
    if (at >= rows.doubles.length) rows.reach(flow);
    return at;
  }
}
