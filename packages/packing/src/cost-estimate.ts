/** One sample moves the quick estimate an eighth of the way, towards no more than 16 times what it is. */
const GAIN: number = 1 / 8;
const MAX_LEAP: number = 16;
/** The slow estimate covers this much work, and starts as if this many free packets had been seen. */
const HORIZON_US: number = 200_000;
const PRIOR_PACKETS: number = 64;
/** A cheaper flow is not worth telling from the others. */
const COSTLY_US: number = 40;
/** After this many packets in a row that were cheap, no flow is looked up any more. */
const QUIET_PACKETS: number = 1 << 17;

/** The mean of a cost that may jump, or lie in a few packets. One pause, such as a first call, moves it little. */
export class CostEstimate {
  us: number = 0;
  private quickUs: number = 0;
  private sumUs: number = 0;
  private packets: number = PRIOR_PACKETS;

  /** `costUs` is that of all these packets together. */
  add(costUs: number, packets: number): void {
    this.quickUs += (Math.min(costUs / packets, MAX_LEAP * this.quickUs + 1) - this.quickUs) * GAIN;
    this.sumUs += costUs;
    this.packets += packets;
    if (this.sumUs > HORIZON_US) {
      this.packets *= HORIZON_US / this.sumUs;
      this.sumUs = HORIZON_US;
    }
    this.us = Math.max(this.quickUs, this.sumUs / this.packets);
  }
}

/** What a packet of each flow is likely to cost. Flows are dense integers from 0. */
export class FlowCosts {
  /** For the flows that are new or cheap. */
  private readonly common: CostEstimate = new CostEstimate();
  private ownUs: Float32Array = new Float32Array(0);
  private untilQuiet: number = 0;

  packetUs(flow: number): number {
    return (this.untilQuiet > 0 && flow < this.ownUs.length && this.ownUs[flow]) || this.common.us;
  }

  /** `costUs` is that of the flow's packet, times the `packets` of any flow that it stands for. */
  add(flow: number, costUs: number, packets: number): void {
    const ownUs = this.untilQuiet > 0 && flow < this.ownUs.length ? this.ownUs[flow] : 0;
    const baseUs = ownUs || this.common.us;
    if (ownUs === 0) this.common.add(costUs, packets);
    if (this.untilQuiet > 0) this.untilQuiet -= packets;
    if (packets > 1 || (ownUs === 0 && costUs < COSTLY_US)) {
      if (ownUs > 0) this.forget(flow);
      return;
    }
    // At most fourfold, so that it takes several slow packets to mark a flow.
    const nextUs = (baseUs + Math.min(costUs, 7 * Math.max(baseUs, COSTLY_US))) / 2;
    if (flow >= this.ownUs.length) {
      const larger = new Float32Array(2 * flow + 256);
      larger.set(this.ownUs);
      this.ownUs = larger;
    }
    this.ownUs[flow] = nextUs < COSTLY_US / 2 ? 0 : nextUs;
    this.untilQuiet = QUIET_PACKETS;
  }

  /** For a flow id that goes to another flow. */
  forget(flow: number): void {
    if (flow < this.ownUs.length) this.ownUs[flow] = 0;
  }
}
