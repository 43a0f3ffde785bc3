import { grown } from './grown.ts';

/** Counts each flow's packets from 1. A flow id that is reused counts on, so old state can never pass for new. */
export class Stamper {
  /** @internal Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;
  private clocks: Float64Array = new Float64Array(256);

  /** The clock of the flow's next packet. */
  stamp(flow: number): number {
    if (flow >= this.clocks.length) this.clocks = grown(this.clocks, flow);
    return ++this.clocks[flow];
  }

  /** @internal Loads these flows' memory side by side, so that their cache misses overlap. */
  prefetch(flows: Int32Array, count: number): void {
    const { clocks } = this;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const at = flows[index];
      if (at < clocks.length) sum += clocks[at];
    }
    this.prefetched = sum;
  }

  /** Counts on from `clock`, unless the flow is already past it. */
  resume(flow: number, clock: number): void {
    if (flow >= this.clocks.length) this.clocks = grown(this.clocks, flow);
    this.clocks[flow] = Math.max(this.clocks[flow], clock);
  }
}
