/** A table with one row of `width` 32-bit words for each flow. Sharing one keeps a flow's data on few cache lines. */
export interface Rows {
  readonly width: number;
  /** Two views of the same bytes, which start as zeros. `reach` may replace them. */
  readonly words: Int32Array;
  readonly doubles: Float64Array;
  /** Makes room for this row. */
  reach(row: number): void;
}

export class OwnRows implements Rows {
  readonly width: number;
  words: Int32Array = new Int32Array(0);
  doubles: Float64Array = new Float64Array(0);

  constructor(width: number) {
    this.width = width;
  }

  reach(row: number): void {
    if (row * this.width < this.words.length) return;
    const words = new Int32Array((row + 1) * 2 * this.width);
    words.set(this.words);
    this.words = words;
    this.doubles = new Float64Array(words.buffer);
  }
}
