import { Edits } from './edits.ts';
import { FlatObject } from './flat-object.ts';
import { Name } from './name.ts';
import { ReusedArray } from './reused-array.ts';

export enum Entry {
  /** An entry is [u32 NF id][u32 length of the whole entry][key][value]. */
  lengthAt = 4,
  headerBytes = 8,
  absent = -1,
}

/** Where a slot's value is. */
export enum Held {
  /** In the input state, if it has any. */
  input = 0,
  /** In the staging buffer, where no bytes mean that it was deleted. */
  staged = 1,
  /** In the slot's field of that name: while the input and every put are numbers of one kind, none is encoded. */
  int32 = 2,
  float64 = 3,
  /** In the input state, but for the slot's edits. */
  edited = 4,
}

/** One key that was used during a call. Slots are reused, and mostly for the same key. */
export class Slot {
  nfId: number = 0;
  readonly key: Name = new Name();
  /** Its entry and value in the input state. Without one, `entryAt` is absent and the two others are equal. */
  entryAt: number = Entry.absent;
  valueAt: number = 0;
  entryEnd: number = 0;
  held: Held = Held.input;
  stagedAt: number = 0;
  stagedLength: number = 0;
  int32: number = 0;
  float64: number = 0.5;
  /** What `get` handed out, if the NF can change it in place. */
  lent: object | undefined = undefined;
  readonly array: ReusedArray = new ReusedArray();
  readonly object: FlatObject = new FlatObject();
  readonly edits: Edits = new Edits();
}
