import { grown } from './support.ts';

/** Node 0 stands for no node, so that new array elements need no filling. */
const NONE: number = 0;

/**
 * Requests for a flow's state that wait until the flow reaches a clock. Each flow's requests are a skew heap, so
 * thousands of them in any order still cost a logarithm each. Flows are dense integers from 0.
 */
export class PullQueue {
  private roots: Int32Array = new Int32Array(1024);
  private clocks: Float64Array = new Float64Array(64);
  private requesters: Int32Array = new Int32Array(64);
  /** Also links the free nodes. */
  private lefts: Int32Array = new Int32Array(64);
  private rights: Int32Array = new Int32Array(64);
  private firstFree: number = NONE;
  private firstUnused: number = 1;
  private count: number = 0;

  get size(): number {
    return this.count;
  }

  /** `requester` is any integer from 0 to 2^31 - 1. */
  add(flow: number, clock: number, requester: number): void {
    if (flow >= this.roots.length) this.roots = grown(this.roots, flow);
    const node = this.allocate();
    this.clocks[node] = clock;
    this.requesters[node] = requester;
    this.lefts[node] = NONE;
    this.rights[node] = NONE;
    this.roots[flow] = this.merge(this.roots[flow], node);
    this.count++;
  }

  /** A requester that waits for exactly this clock, or -1. The flow's requests for older clocks are dropped. */
  pollReady(flow: number, clock: number): number {
    if (this.count === 0 || flow >= this.roots.length) return -1;
    for (let node = this.roots[flow]; node !== NONE && this.clocks[node] <= clock; node = this.roots[flow]) {
      this.roots[flow] = this.merge(this.lefts[node], this.rights[node]);
      this.lefts[node] = this.firstFree;
      this.firstFree = node;
      this.count--;
      if (this.clocks[node] === clock) return this.requesters[node];
    }
    return -1;
  }

  clear(): void {
    if (this.count > 0) this.roots.fill(NONE);
    this.firstFree = NONE;
    this.firstUnused = 1;
    this.count = 0;
  }

  private allocate(): number {
    const node = this.firstFree;
    if (node !== NONE) {
      this.firstFree = this.lefts[node];
      return node;
    }
    if (this.firstUnused === this.clocks.length) {
      this.clocks = grown(this.clocks, this.firstUnused);
      this.requesters = grown(this.requesters, this.firstUnused);
      this.lefts = grown(this.lefts, this.firstUnused);
      this.rights = grown(this.rights, this.firstUnused);
    }
    return this.firstUnused++;
  }

  private merge(first: number, second: number): number {
    const { clocks, lefts, rights } = this;
    // The merged heap hangs from the left of node 0 while it is built.
    let parent = NONE;
    let one = first;
    let other = second;
    while (one !== NONE && other !== NONE) {
      const earlier = clocks[other] < clocks[one] ? other : one;
      if (earlier === other) other = one;
      one = rights[earlier];
      rights[earlier] = lefts[earlier];
      lefts[parent] = earlier;
      parent = earlier;
    }
    lefts[parent] = one === NONE ? other : one;
    return lefts[NONE];
  }
}
