import { decode, isInt32, NumberAt, Tag } from './codec.ts';
import type { Edits } from './edits.ts';
import type { StateReader } from './reader.ts';
import { EMPTY_SHAPE, type Shape } from './shape.ts';

const floatView: DataView = new DataView(new ArrayBuffer(8));

/** A saved object with no object, array or bytes in it. When only its numbers change, it is not encoded again. */
export class FlatObject {
  /** Undefined unless this call has decoded one. */
  shape: Shape | undefined = undefined;
  private readonly values: unknown[] = [undefined];
  /** Of each value, from the object's start. */
  private readonly offsets: number[] = [];

  /** Undefined for a value of another kind, or with names that are not yet known. */
  decode(from: StateReader): object | undefined {
    const { view, at: start } = from;
    const { values, offsets } = this;
    if (view.getUint8(from.at++) !== Tag.object) return undefined;
    let shape: Shape | undefined = EMPTY_SHAPE;
    for (let index = 0; view.getUint8(from.at) < Tag.bytes; index++) {
      offsets[index] = from.at - start;
      values[index] = decode(from);
      shape = shape.withNameAt(view, from.at);
      if (shape === undefined) return undefined;
      from.at += shape.name.sizeBytes;
    }
    if (view.getUint8(from.at) !== Tag.endOfObject) return undefined;
    this.shape = shape;
    return shape.build(values, 0);
  }

  /** Notes how `value` differs from the object that was decoded. False if it does by more than numbers of one size. */
  diff(value: unknown, state: DataView, valueAt: number, edits: Edits): boolean {
    const { shape, values, offsets } = this;
    if (shape === undefined || typeof value !== 'object' || value === null) return false;
    const { names } = shape;
    let index = 0;
    edits.clear();
    if (Object.getPrototypeOf(value) !== Object.prototype) return false;
    for (const name in value) {
      if (index === names.length || name !== names[index]) return false;
      const member = (value as Record<string, unknown>)[name];
      const saved = values[index];
      const at = offsets[index++] + NumberAt.value;
      if (typeof member !== 'number') {
        if (member !== saved) return false;
        continue;
      }
      if (member === saved && (member !== 0 || Object.is(member, saved))) continue;
      const tag = state.getUint8(valueAt + at - NumberAt.value);
      if (isInt32(member)) {
        if (tag !== Tag.int32) return false;
        edits.add(at, member);
      } else {
        if (tag !== Tag.float64 || Number.isNaN(member)) return false;
        floatView.setFloat64(0, member, true);
        edits.add(at, floatView.getInt32(0, true));
        edits.add(at + 4, floatView.getInt32(4, true));
      }
    }
    return index === names.length;
  }
}
