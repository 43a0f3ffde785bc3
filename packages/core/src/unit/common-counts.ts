import { copyBytes } from '@snf/packet/internal';
import { EffectKind, EffectReader } from '@snf/runtime/internal';

const MAX_BYTES: number = 4096;
const AMOUNT_BYTES: number = 8;

/** The effects of several calls as those of one, for as long as each only counts, and under the same names. */
export class CommonCounts {
  readonly view: DataView = new DataView(new ArrayBuffer(MAX_BYTES));
  length: number = 0;
  private readonly reader: EffectReader = new EffectReader();

  /** Returns false if these effects, which start at 0, cannot join the others. */
  add(effects: DataView, length: number): boolean {
    const { view, reader } = this;
    const isFirst = this.length === 0;
    if (length > MAX_BYTES || (!isFirst && length !== this.length)) return false;
    if (isFirst) copyBytes(effects, 0, view, 0, length);
    this.length = length;
    for (reader.open(effects, 0, length); reader.next(); ) {
      const { at, end } = reader;
      if (reader.kind !== EffectKind.counted) return false;
      if (isFirst) continue;
      // The record's length, and then its names.
      if (view.getInt32(at - 4) !== effects.getInt32(at - 4)) return false;
      for (let i = at + AMOUNT_BYTES; i < end; i++) if (view.getUint8(i) !== effects.getUint8(i)) return false;
      view.setFloat64(at, view.getFloat64(at, true) + effects.getFloat64(at, true), true);
    }
    return true;
  }
}
