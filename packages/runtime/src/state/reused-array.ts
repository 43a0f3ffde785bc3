import { Tag } from './codec.ts';
import type { Edits } from './edits.ts';

enum Limit {
  /** Past this length, a native copy is faster than finding what differs. */
  diffBytes = 256,
}

/**
 * The array that an NF reads a key into. One that comes again gets a view, through which it is filled a word at a time;
 * and when it is put back, only the words that differ are noted, to be written in place.
 */
export class ReusedArray {
  private length: number = 0;
  private array: Uint8Array | undefined = undefined;
  private view: DataView | undefined = undefined;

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

  /** Notes how `value` differs from the saved one between those offsets. False unless it is this array, of that length. */
  diff(value: unknown, saved: DataView, valueAt: number, valueEnd: number, edits: Edits): boolean {
    const { view, length } = this;
    if (value !== this.array || view === undefined || length < 4 || length > Limit.diffBytes) return false;
    // After the tag, and a count of one byte or two.
    const offset = length < 0x80 ? 2 : 3;
    const isAlike = valueEnd - valueAt === offset + length && saved.getUint8(valueAt) === Tag.bytes;
    if (!isAlike || (value as Uint8Array).length !== length) return false;
    const savedAt = valueAt + offset;
    edits.clear();
    for (let next = 0; next < length; next += 4) {
      const at = next + 4 > length ? length - 4 : next;
      const word = view.getInt32(at, true);
      if (word !== saved.getInt32(savedAt + at, true)) edits.add(offset + at, word);
    }
    return true;
  }
}
