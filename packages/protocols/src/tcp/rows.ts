import type { StateContext } from '@snf/runtime';

const NO_WORDS: Int32Array = new Int32Array(1);

/**
 * A table of integers in one value of a flow's state, valid for one call. It is bytes, so it is copied and not decoded,
 * and it grows by doubling, so most changes leave the rest of the state in place.
 */
export class Rows {
  private words: Int32Array;
  private readonly ctx: StateContext;
  private readonly key: string;
  private readonly width: number;

  constructor(ctx: StateContext, key: string, width: number) {
    this.ctx = ctx;
    this.key = key;
    this.width = width;
    this.words = this.stored();
  }

  get count(): number {
    return this.words[0];
  }

  get(row: number, column: number): number {
    return this.words[1 + row * this.width + column];
  }

  set(row: number, column: number, value: number): void {
    this.words[1 + row * this.width + column] = value;
  }

  /** The first row with this value, from `from` on, or -1. */
  find(column: number, value: number, from: number): number {
    const { words, width, count } = this;
    for (let row = from; row < count; row++) if (words[1 + row * width + column] === value) return row;
    return -1;
  }

  insert(row: number, values: readonly number[]): void {
    const { width } = this;
    const end = 1 + this.count * width;
    if (end + width > this.words.length) {
      const grown = new Int32Array(2 * end - 1 + width);
      grown.set(this.words);
      this.ctx.put(this.key, new Uint8Array(grown.buffer));
      this.words = this.stored();
    }
    const at = 1 + row * width;
    this.words.copyWithin(at + width, at, end).set(values, at);
    this.words[0]++;
  }

  remove(from: number, to: number): void {
    if (from === to) return;
    const { words, width } = this;
    words.copyWithin(1 + from * width, 1 + to * width, 1 + this.count * width);
    words[0] -= to - from;
    if (words[0] > 0) return;
    this.ctx.delete(this.key);
    this.words = NO_WORDS;
  }

  private stored(): Int32Array {
    const bytes = this.ctx.get(this.key) as Uint8Array | undefined;
    return bytes === undefined ? NO_WORDS : new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
  }
}
