import { grown } from './grown.ts';

const MAX_COUNT: number = 2 ** 31 - 1;

/** The clock at which each flow's state last changed. Any copy from that clock on is as good as the newest. */
export class StateVersions {
  private clocks: Float64Array = new Float64Array(256);

  /** The packet with this clock changed the flow's state, or made it. */
  changed(flow: number, clock: number): void {
    if (flow >= this.clocks.length) this.clocks = grown(this.clocks, flow);
    this.clocks[flow] = clock;
  }

  /** How many packets just before `clock` changed nothing. Ask only once all of those have been reported on. */
  unchangedFor(flow: number, clock: number): number {
    return Math.min(clock - 1 - (flow < this.clocks.length ? this.clocks[flow] : 0), MAX_COUNT);
  }
}
