/**
 * Packets pass each stage a group at a time. With many flows most of a packet's time would go to waiting for memory,
 * and in a tight loop over a group the cache misses overlap. Its rows must fit the cache together.
 */
export enum GroupSize {
  most = 128,
}

/** Packets of one batch that have their flows, in input order. */
export class Admitted {
  count: number = 0;
  /** Each one's place in its batch. */
  readonly indexes: Int32Array = new Int32Array(GroupSize.most);
  readonly flows: Int32Array = new Int32Array(GroupSize.most);
  /** PacketFlag bits. */
  readonly flags: Int32Array = new Int32Array(GroupSize.most);
  readonly headerLengths: Int32Array = new Int32Array(GroupSize.most);
  /** How many tunnels were opened. */
  readonly depths: Int32Array = new Int32Array(GroupSize.most);
  /** They never decrease within a flow. */
  readonly flowTimesUs: Float64Array = new Float64Array(GroupSize.most);

  add(index: number, flow: number, flags: number, headerLength: number, depth: number, flowTimeUs: number): void {
    const member = this.count++;
    this.indexes[member] = index;
    this.flows[member] = flow;
    this.flags[member] = flags;
    this.headerLengths[member] = headerLength;
    this.depths[member] = depth;
    this.flowTimesUs[member] = flowTimeUs;
  }
}
