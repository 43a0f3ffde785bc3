import { Arena } from './arena.ts';

// A flow's entry is 16 bytes, so one cache miss finds all of it: a clock (two words), a block and a length.
const WORDS: number = 4;
const BLOCK: number = 2;
const LENGTH: number = 3;

/** Each flow's state as bytes, with the clock that it was left at. Flow ids are small whole numbers. */
export class StateStore {
  private readonly arena: Arena = new Arena();
  /** @internal Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;
  private clocks: Float64Array = new Float64Array(512);
  private words: Int32Array = new Int32Array(this.clocks.buffer);

  /** The bytes that `offset` points into. Read it again after each `set`. */
  get view(): DataView {
    return this.arena.view;
  }

  /** Every flow id in use is below this. */
  get limit(): number {
    return this.clocks.length >>> 1;
  }

  has(flow: number): boolean {
    return flow < this.limit && this.words[flow * WORDS + BLOCK] !== 0;
  }

  /** The flow's latest clock, or 0. It outlives the state, so that a late copy can be told from a new one. */
  clock(flow: number): number {
    return flow < this.limit ? this.clocks[flow * 2] : 0;
  }

  offset(flow: number): number {
    return this.arena.offsetOf(this.words[flow * WORDS + BLOCK]);
  }

  length(flow: number): number {
    return this.words[flow * WORDS + LENGTH];
  }

  /** Saves a copy of `length` bytes of `from`. */
  set(flow: number, clock: number, from: DataView, at: number = 0, length: number = from.byteLength - at): void {
    this.setClock(flow, clock);
    const entry = flow * WORDS;
    let block = this.words[entry + BLOCK];
    if (block === 0 || !this.arena.serves(this.words[entry + LENGTH], length)) {
      this.delete(flow);
      block = this.arena.allocate(length);
      this.words[entry + BLOCK] = block;
    }
    this.words[entry + LENGTH] = length;
    this.arena.write(block, from, at, length);
  }

  /** For a packet that left the state as it was. */
  setClock(flow: number, clock: number): void {
    if (flow >= this.limit) this.grow(flow);
    this.clocks[flow * 2] = clock;
  }

  delete(flow: number): void {
    if (!this.has(flow)) return;
    const entry = flow * WORDS;
    this.arena.free(this.words[entry + BLOCK], this.words[entry + LENGTH]);
    this.words[entry + BLOCK] = 0;
    this.words[entry + LENGTH] = 0;
  }

  /** @internal Loads these flows' memory side by side, so that their cache misses overlap. */
  prefetch(flows: Int32Array, count: number): void {
    const { words, view, limit } = this;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      if (flows[index] < limit) sum ^= words[flows[index] * WORDS + BLOCK];
    }
    for (let index = 0; index < count; index++) {
      const flow = flows[index];
      if (flow >= limit) continue;
      const at = this.offset(flow);
      sum ^= view.getUint8(at) ^ view.getUint8(at + (Math.min(this.length(flow), 128) >>> 4) * 15);
    }
    this.prefetched = sum;
  }

  private grow(flow: number): void {
    const words = new Int32Array(Math.max(flow + 1, this.limit * 2) * WORDS);
    words.set(this.words);
    this.words = words;
    this.clocks = new Float64Array(words.buffer);
  }
}
