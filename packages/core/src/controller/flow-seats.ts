import { grown } from '../grown.ts';

export const NO_SEAT: number = -1;

/** Where each flow is, as seat indexes. They are stored plus one, so that a zeroed array means nowhere. */
export class FlowSeats {
  /** Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;
  private seats: Uint16Array = new Uint16Array(512);

  /** Every flow id in use is below this. */
  get limit(): number {
    return this.seats.length >>> 1;
  }

  /** The seat that the flow's latest packet was sent to. */
  last(flow: number): number {
    return flow < this.limit ? this.seats[flow * 2] - 1 : NO_SEAT;
  }

  /** The seat that processed the flow's latest released packet: it and its loggers keep that state. */
  home(flow: number): number {
    return this.seats[flow * 2 + 1] - 1;
  }

  /** Loads these flows' memory side by side, which is several times faster than one cache miss after another. */
  prefetch(flows: Int32Array, count: number): void {
    const { seats } = this;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const at = flows[index] * 2;
      if (at < seats.length) sum += seats[at];
    }
    this.prefetched = sum;
  }

  setLast(flow: number, seat: number): void {
    if (flow >= this.limit) this.seats = grown(this.seats, flow * 2 + 1);
    this.seats[flow * 2] = seat + 1;
  }

  setHome(flow: number, seat: number): void {
    this.seats[flow * 2 + 1] = seat + 1;
  }
}
