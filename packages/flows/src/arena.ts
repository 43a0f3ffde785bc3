/** No record, slot or port. */
export const NONE: number = -1;

export function doubled(words: Int32Array): Int32Array {
  const larger = new Int32Array(words.length * 2);
  larger.set(words);
  return larger;
}

/**
 * Records of `width` words, at least 2, with dense ids. Allocating may replace `words`. A free record's first two words
 * name the next free one and the previous.
 */
export class Arena {
  words: Int32Array;
  readonly width: number;
  /** No record at or above it was ever allocated. */
  end: number = 0;
  private firstFree: number = NONE;

  constructor(width: number) {
    this.width = width;
    this.words = new Int32Array(16 * width);
  }

  /** The record's words are not cleared. */
  allocate(): number {
    const id = this.firstFree;
    if (id !== NONE) {
      this.firstFree = this.words[id * this.width];
      return id;
    }
    if (this.end * this.width === this.words.length) this.words = doubled(this.words);
    return this.end++;
  }

  /** The record must be free. Any that it skips stay free. */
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

  /** Makes room for the record's words. */
  reach(id: number): void {
    while (id * this.width >= this.words.length) this.words = doubled(this.words);
  }

  free(id: number): void {
    if (this.firstFree !== NONE) this.words[this.firstFree * this.width + 1] = id;
    this.words[id * this.width] = this.firstFree;
    this.firstFree = id;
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
}
