/** No record, slot or port. */
export const NONE: number = -1;
/** A large allocation starts 16 bytes into a page, so from here on rows do not straddle cache lines. */
const LINE_OFFSET: number = 112;

/** A copy of `array` that is long enough to hold `index`. */
export function grown<Items extends Int32Array | Float64Array>(array: Items, index: number): Items {
  const larger = new (array.constructor as new (length: number) => Items)(Math.max(index + 1, array.length * 2));
  larger.set(array);
  return larger;
}

/** A table with `width` words for each of some dense ids. Other packages keep their columns in it. */
export class Rows {
  readonly width: number;
  /** Two views of the same bytes, which start as zeros. `reach` may replace them. */
  words: Int32Array;
  doubles: Float64Array;
  /** No row at or above it was ever allocated. */
  end: number = 0;
  /** A free row's first two words name the next free one and the previous. */
  private firstFree: number = NONE;

  constructor(width: number, count: number = 16) {
    this.width = width;
    this.words = new Int32Array(count * width);
    this.doubles = new Float64Array(this.words.buffer);
  }

  /** Every id in use is below this. */
  get limit(): number {
    return this.words.length / this.width;
  }

  reach(id: number): void {
    if (id * this.width < this.words.length) return;
    let { length } = this.words;
    // Room that is never touched costs no memory, and each copy does.
    while (length <= id * this.width) length *= length < 2 ** 22 ? 4 : 2;
    const buffer = new ArrayBuffer(LINE_OFFSET + length * 4);
    const words = new Int32Array(buffer, LINE_OFFSET);
    words.set(this.words);
    this.words = words;
    this.doubles = new Float64Array(buffer, LINE_OFFSET);
  }

  get(id: number, field: number): number {
    return this.words[id * this.width + field];
  }

  set(id: number, field: number, value: number): void {
    this.words[id * this.width + field] = value;
  }

  /** Returns the sum. */
  increase(id: number, field: number, amount: number): number {
    const at = id * this.width + field;
    this.words[at] += amount;
    return this.words[at];
  }

  /** The row's words are not cleared. */
  allocate(): number {
    const id = this.firstFree;
    if (id === NONE) {
      this.reach(this.end);
      return this.end++;
    }
    this.firstFree = this.get(id, 0);
    return id;
  }

  /** The row must be free. Any that it skips stay free. */
  allocateAt(id: number): void {
    if (id >= this.end) {
      this.reach(id);
      for (let skipped = id - 1; skipped >= this.end; skipped--) this.free(skipped);
      this.end = id + 1;
    } else if (id === this.firstFree) this.allocate();
    else {
      const next = this.get(id, 0);
      const previous = this.get(id, 1);
      this.set(previous, 0, next);
      if (next !== NONE) this.set(next, 1, previous);
    }
  }

  free(id: number): void {
    if (this.firstFree !== NONE) this.set(this.firstFree, 1, id);
    this.set(id, 0, this.firstFree);
    this.firstFree = id;
  }
}
