/** No record, slot or port. */
export const NONE: number = -1;

export function doubled(words: Int32Array): Int32Array {
  const larger = new Int32Array(words.length * 2);
  larger.set(words);
  return larger;
}

/** Records of `width` words with dense ids. `allocate` may replace `words`. */
export class Arena {
  words: Int32Array;
  readonly width: number;
  private end: number = 0;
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

  free(id: number): void {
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
