import { grown } from './grown.ts';

/** Counts each flow's packets from 1. A flow id that is reused counts on, so old state can never pass for new. */
export class Stamper {
  private clocks: Float64Array = new Float64Array(256);

  /** The clock of the flow's next packet. */
  stamp(flow: number): number {
    if (flow >= this.clocks.length) this.clocks = grown(this.clocks, flow);
    return ++this.clocks[flow];
  }

  /** Counts on from `clock`, unless the flow is already past it. */
  resume(flow: number, clock: number): void {
    if (flow >= this.clocks.length) this.clocks = grown(this.clocks, flow);
    this.clocks[flow] = Math.max(this.clocks[flow], clock);
  }
}
