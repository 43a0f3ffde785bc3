enum Limit {
  /** Past this length, a native copy is faster than finding what differs. */
  diffBytes = 256,
}

/**
 * The array that an NF reads a key into. One that comes again gets a view, through which it is filled a word at a time;
 * and when it is put back, only the words that differ are noted, to be written in place.
 */
export class ReusedArray {
  length: number = 0;
  private array: Uint8Array | undefined = undefined;
  private view: DataView | undefined = undefined;
  /** Pairs of an offset and a word. */
  private edits: Int32Array | undefined = undefined;
  private editsEnd: number = 0;

  /** Returns its view, if it has come before. */
  note(array: Uint8Array): DataView | undefined {
    if (array !== this.array || array.length !== this.length) {
      this.array = array;
      this.length = array.length;
      this.view = undefined;
    } else if (this.view === undefined && array.length > 0) {
      this.view = new DataView(array.buffer, array.byteOffset, array.length);
    }
    return this.view;
  }

  /** Whether `diff` can take this value. */
  canDiff(value: unknown): boolean {
    const { array, length } = this;
    if (value !== array || this.view === undefined) return false;
    return (array as Uint8Array).length === length && length >= 4 && length <= Limit.diffBytes;
  }

  /** Notes how it differs from as many bytes there, and returns whether it does. */
  diff(saved: DataView, savedAt: number): boolean {
    this.edits ??= new Int32Array(Limit.diffBytes / 2);
    const { edits } = this;
    const view = this.view as DataView;
    const lastAt = this.length - 4;
    let end = 0;
    for (let next = 0; next < lastAt + 4; next += 4) {
      const at = Math.min(next, lastAt);
      const word = view.getInt32(at, true);
      if (word === saved.getInt32(savedAt + at, true)) continue;
      edits[end++] = at;
      edits[end++] = word;
    }
    this.editsEnd = end;
    return end > 0;
  }

  /** Writes the differences into the saved bytes, or a copy of them, which end at `endAt`. */
  patch(to: DataView, endAt: number): void {
    const edits = this.edits as Int32Array;
    const at = endAt - this.length;
    for (let index = 0; index < this.editsEnd; index += 2) to.setInt32(at + edits[index], edits[index + 1], true);
  }
}
