import { Arena, COPIED_BYTES, copyState, Grain } from './arena.ts';
import { OwnRows, type Rows } from './rows.ts';

/** A flow's words, after the two of its clock. */
enum Field {
  block = 2,
  length = 3,
  words = 4,
}

/** A bit beside the length. */
enum Length {
  isCopied = 1 << 31,
  mask = 0x7fff_ffff,
}

/** Counts the bytes of state in the stores that share it. */
export interface StateBudget {
  usedBytes: number;
  readonly maxBytes: number;
}

/** Each flow's state as bytes, with the clock that it was left at. Flow ids are small whole numbers. */
export class StateStore {
  /** @internal Called again and again while a `set` moves all states, which for gigabytes takes seconds. */
  onLongCopy: () => void = () => {};
  private arena: Arena = new Arena(() => this.onLongCopy());
  private readonly budget: StateBudget;
  private readonly rows: Rows;
  private readonly column: number;
  /** Whether any has been longer than five grains, so that `prefetch` reads further. */
  private hasLongStates: boolean = false;
  /** @internal Keeps the compiler from dropping the reads of `prefetch`. */
  protected prefetched: number = 0;

  /** It uses 4 words of each row, from the even `column` on. */
  constructor(
    rows: Rows = new OwnRows(Field.words),
    column: number = 0,
    budget: StateBudget = { usedBytes: 0, maxBytes: Infinity },
  ) {
    this.budget = budget;
    this.rows = rows;
    this.column = column;
  }

  /** The bytes that `offset` points into. Read both again after each `set`. */
  get view(): DataView {
    return this.arena.view;
  }

  /** Every flow id in use is below this. */
  get limit(): number {
    return this.rows.words.length / this.rows.width;
  }

  has(flow: number): boolean {
    const at = this.at(flow);
    return at < this.rows.words.length && this.rows.words[at + Field.block] !== 0;
  }

  /** The flow's latest clock, or 0. It outlives the state, so that a late copy can be told from a new one. */
  clock(flow: number): number {
    const at = this.at(flow) >>> 1;
    return at < this.rows.doubles.length ? this.rows.doubles[at] : 0;
  }

  offset(flow: number): number {
    return this.arena.offsetOf(this.rows.words[this.at(flow) + Field.block]);
  }

  length(flow: number): number {
    return this.rows.words[this.at(flow) + Field.length] & Length.mask;
  }

  /** @internal Whether the flow has a state that was marked as copied, and has not been `set` since. */
  isCopied(flow: number): boolean {
    return this.rows.words[this.at(flow) + Field.length] < 0;
  }

  /** @internal For a flow that has a state. */
  markCopied(flow: number, isCopied: boolean): void {
    this.rows.words[this.at(flow) + Field.length] = this.length(flow) | (isCopied ? Length.isCopied : 0);
  }

  /** Whether the budget allows the flow a state of this length. `set` does not ask: state that moves must be kept. */
  hasRoomFor(flow: number, length: number): boolean {
    const growthBytes = length - (this.has(flow) ? this.length(flow) : 0);
    return growthBytes <= 0 || this.budget.usedBytes + growthBytes <= this.budget.maxBytes;
  }

  /** Saves a copy of `length` bytes of `from`. */
  set(flow: number, clock: number, from: DataView, at: number = 0, length: number = from.byteLength - at): void {
    this.setClock(flow, clock);
    const { words } = this.rows;
    const entry = this.at(flow);
    if (words[entry + Field.block] === 0 || !this.arena.serves(this.length(flow), length)) {
      this.delete(flow);
      this.hasLongStates ||= length > 5 * Grain.bytes;
      const successor = this.arena.successorFor(length);
      if (successor !== undefined) this.moveTo(successor);
      words[entry + Field.block] = this.arena.allocate(length);
    }
    const { arena } = this;
    this.budget.usedBytes += length - this.length(flow);
    words[entry + Field.length] = length;
    copyState(from, at, arena.view, arena.offsetOf(words[entry + Field.block]), length);
  }

  /** For a packet that left the state as it was. */
  setClock(flow: number, clock: number): void {
    const at = this.at(flow) >>> 1;
    if (at >= this.rows.doubles.length) this.rows.reach(flow);
    this.rows.doubles[at] = clock;
  }

  delete(flow: number): void {
    if (!this.has(flow)) return;
    const { words } = this.rows;
    const entry = this.at(flow);
    this.arena.free(words[entry + Field.block], this.length(flow));
    this.budget.usedBytes -= this.length(flow);
    words[entry + Field.block] = 0;
    words[entry + Field.length] = 0;
  }

  /** @internal Loads these flows' rows and states side by side, so that their cache misses overlap. It spoils `flows`. */
  prefetch(flows: Int32Array, count: number): void {
    if (this.hasLongStates === true) {
      this.prefetchLong(flows, count);
      return;
    }
    const { view, column } = this;
    const { words, width } = this.rows;
    const mask = (view.byteLength - 1) & 0x7fff_ffff;
    for (let index = 0; index < count; index++) {
      const at = (Math.imul(flows[index], width) + column + Field.block) >>> 0;
      flows[index] = at < words.length ? Math.imul(words[at], Grain.bytes) : 0;
    }
    let sum = 0;
    // The fewer instructions lie between loads, the more of them are under way at once. The last few can go without.
    for (let index = 3; index < count; index += 4) {
      sum ^= touch(view, flows[index - 3], mask) ^ touch(view, flows[index - 2], mask);
      sum ^= touch(view, flows[index - 1], mask) ^ touch(view, flows[index], mask);
    }
    this.prefetched = sum;
  }

  /** Reads each state's first three cache lines, and its last. */
  private prefetchLong(flows: Int32Array, count: number): void {
    const { view, column } = this;
    const { words, width } = this.rows;
    const mask = (view.byteLength - 1) & 0x7fff_ffff;
    let sum = 0;
    for (let index = 0; index < count; index++) {
      const row = (Math.imul(flows[index], width) + column) >>> 0;
      if (row + Field.length >= words.length) continue;
      const at = Math.imul(words[row + Field.block], Grain.bytes);
      sum ^= view.getInt8(at & mask) ^ view.getInt8((at + 4 * Grain.bytes) & mask);
      sum ^= view.getInt8((at + 8 * Grain.bytes) & mask) ^ view.getInt8((at + words[row + Field.length] - 1) & mask);
    }
    this.prefetched = sum;
  }

  /** States that grow leave blocks behind that no other may ever fit. */
  private moveTo(arena: Arena): void {
    const { limit } = this;
    for (let flow = 0, reportAt = COPIED_BYTES; flow < limit; flow++) {
      if (!this.has(flow)) continue;
      const block = arena.allocate(this.length(flow));
      copyState(this.view, this.offset(flow), arena.view, arena.offsetOf(block), this.length(flow));
      this.rows.words[this.at(flow) + Field.block] = block;
      if (arena.offsetOf(block) < reportAt) continue;
      reportAt = arena.offsetOf(block) + COPIED_BYTES;
      this.onLongCopy();
    }
    this.arena = arena;
  }

  private at(flow: number): number {
    return flow * this.rows.width + this.column;
  }
}

/** Reads the cache lines of a state's first four grains. */
function touch(view: DataView, at: number, mask: number): number {
  return view.getInt8(at & mask) ^ view.getInt8((at + 3 * Grain.bytes) & mask);
}
