/** Which units hold each flow's replicas: a bit set per flow. Flows and units are dense integers from 0. */
export class ReplicaSets {
  private bits: Int32Array = new Int32Array(1024);
  /** @internal Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;
  private flows: number = 1024;
  private wordsPerFlow: number = 1;

  /** How many words a set has. Word i holds the units from 32 i to 32 i + 31, the lowest in bit 0. */
  get words(): number {
    return this.wordsPerFlow;
  }

  clear(flow: number): void {
    if (flow >= this.flows) return;
    const at = flow * this.wordsPerFlow;
    for (let index = 0; index < this.wordsPerFlow; index++) this.bits[at + index] = 0;
  }

  add(flow: number, unit: number): void {
    this.setWord(flow, unit >>> 5, this.word(flow, unit >>> 5) | (1 << (unit & 31)));
  }

  has(flow: number, unit: number): boolean {
    return (this.word(flow, unit >>> 5) & (1 << (unit & 31))) !== 0;
  }

  /** A signed 32-bit integer; 0 where nothing was ever set. */
  word(flow: number, index: number): number {
    return flow < this.flows && index < this.wordsPerFlow ? this.bits[flow * this.wordsPerFlow + index] : 0;
  }

  setWord(flow: number, index: number, bits: number): void {
    if (flow >= this.flows || index >= this.wordsPerFlow) this.grow(flow, index);
    this.bits[flow * this.wordsPerFlow + index] = bits;
  }

  /** @internal Loads these flows' memory side by side, so that their cache misses overlap. */
  prefetch(flows: Int32Array, count: number): void {
    const { bits } = this;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const at = flows[index] * this.wordsPerFlow;
      if (at < bits.length) sum += bits[at];
    }
    this.prefetched = sum;
  }

  private grow(flow: number, index: number): void {
    const flows = flow < this.flows ? this.flows : Math.max(flow + 1, this.flows * 2);
    const words = Math.max(index + 1, this.wordsPerFlow);
    const bits = new Int32Array(flows * words);
    for (let each = 0; each < this.flows; each++) {
      for (let word = 0; word < this.wordsPerFlow; word++) bits[each * words + word] = this.word(each, word);
    }
    this.bits = bits;
    this.flows = flows;
    this.wordsPerFlow = words;
  }
}
