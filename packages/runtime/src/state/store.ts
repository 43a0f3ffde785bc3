import type { EditedWords } from '@snf/ft/internal';
import { copyBytes } from '@snf/packet/internal';
import { describe, explain } from '../values.ts';
import { decode, encode, isFloat64, isInt32, NumberAt, Tag } from './codec.ts';
import { listChanges } from './list-changes.ts';
import { StateReader } from './reader.ts';
import { Entry, Held, Slot } from './slot.ts';
import { StateTooLargeError, StateWriter } from './writer.ts';

/** The values of one flow during one call: reads come from the input bytes, and writes are staged until `commit`. */
export class Store {
  state: DataView = new DataView(new ArrayBuffer(0));
  stateAt: number = 0;
  readonly next: StateWriter = new StateWriter();
  /** Slots in use. Those from `settled` on belong to the NF that is running. */
  used: number = 0;
  settled: number = 0;
  private stateEnd: number = 0;
  private staging: StateWriter = new StateWriter();
  private stagedBytes: number = 0;
  private growthBytes: number = 0;
  /** The end of the entry that was last found. */
  private foundEnd: number = 0;
  /** Whether the running NF has staged a value, or was lent one. */
  private hasEncodings: boolean = false;
  private changed: boolean = false;
  private resized: boolean = false;
  private overflowed: boolean = false;
  private readonly slots: Slot[] = [];
  private readonly reader: StateReader = new StateReader();
  private readonly maxStateBytes: number;

  constructor(maxStateBytes: number) {
    this.maxStateBytes = maxStateBytes;
  }

  begin(state: DataView, stateAt: number, stateLength: number): void {
    if (this.state !== state) this.state = state;
    this.stateAt = stateAt;
    this.stateEnd = stateAt + stateLength;
    if (this.used > 0) this.discard();
  }

  discard(): void {
    this.used = this.settled = this.foundEnd = this.stagedBytes = this.growthBytes = this.staging.length = 0;
    this.changed = this.resized = this.overflowed = this.hasEncodings = false;
  }

  get(nfId: number, key: string): unknown {
    const slot = this.slotOf(nfId, key);
    return slot.held === Held.int32 ? slot.int32 : this.currentValue(slot);
  }

  /** Nothing is lent, so nothing has to be saved or compared afterwards. */
  read(nfId: number, key: string, into: Uint8Array): number | undefined {
    if (!(into instanceof Uint8Array)) throw new TypeError(`read needs a Uint8Array to fill, not ${describe(into)}`);
    const slot = this.slotOf(nfId, key);
    if (slot.lent === undefined && slot.held <= Held.staged) {
      const { reader } = this;
      const view = slot.array.note(into);
      if (!this.seek(slot)) return undefined;
      if (reader.view.getUint8(reader.at++) === Tag.bytes) return reader.bytesInto(into, view);
    }
    return readValue(key, this.get(nfId, key), into);
  }

  /** Putting undefined deletes. */
  put(nfId: number, key: string, value: unknown): void {
    const slot = this.slotOf(nfId, key);
    if (slot.held !== Held.int32 || !isInt32(value)) this.putOther(slot, value);
    else if (slot.int32 !== value) {
      slot.int32 = value;
      this.changed = true;
    }
  }

  /** After an NF's call: saves what it changed in place, and checks the size, so that any failure is that NF's. */
  settle(): void {
    if (this.hasEncodings === true) this.settleEncodings();
    this.settled = this.used;
  }

  /** Writes the whole new state to `next` and returns its length, or -1 if it equals the input. */
  commit(): number {
    if (!this.changed) return -1;
    const next = this.next;
    next.length = 0;
    next.limit = this.stateEnd - this.stateAt + this.growthBytes;
    if (this.resized) this.rebuild();
    else {
      next.copy(this.state, this.stateAt, this.stateEnd - this.stateAt);
      this.patch(next.view, -this.stateAt);
    }
    return next.length;
  }

  /** Writes the changes into the input itself, if each fits its place. Returns whether there were any, and they did. */
  commitInPlace(edited?: EditedWords): boolean {
    if (this.changed === false || this.resized === true) return false;
    if (edited !== undefined) {
      for (let i = 0; i < this.used; i++)
        listChanges(this.slots[i], this.state, this.stateAt, this.staging.view, edited);
    }
    this.patch(this.state, 0);
    return true;
  }

  private valuesAt(): number {
    return this.stateAt + 2 + this.state.getUint16(this.stateAt, true);
  }

  private slotOf(nfId: number, key: string): Slot {
    const { slots, used } = this;
    for (let i = this.settled; i < used; i++) if (slots[i].key.text === key) return slots[i];
    const slot = used < slots.length && slots[used].key.text === key ? slots[used] : this.slotFor(key);
    this.used = used + 1;
    slot.nfId = nfId;
    this.locate(slot);
    return slot;
  }

  /** The next slot, for a key that it did not have in the last call. */
  private slotFor(key: string): Slot {
    if (typeof key !== 'string') throw new TypeError(`a state key must be a string, not ${describe(key)}`);
    if (this.used === this.slots.length) this.slots.push(new Slot());
    const slot = this.slots[this.used];
    slot.key.set(key);
    return slot;
  }

  private locate(slot: Slot): void {
    const { state } = this;
    const valuesAt = this.valuesAt();
    // Keys are mostly used in the order of their entries, so the search begins after the last that was found.
    const from = Math.max(valuesAt, this.foundEnd);
    let at = this.find(slot, from, this.stateEnd);
    if (at === Entry.absent) at = this.find(slot, valuesAt, from);
    slot.held = Held.input;
    slot.lent = slot.object.shape = undefined;
    slot.stagedLength = 0;
    slot.entryAt = at;
    if (at === Entry.absent) {
      slot.valueAt = slot.entryEnd = 0;
      return;
    }
    const valueAt = at + Entry.headerBytes + slot.key.sizeBytes;
    const tag = state.getUint8(valueAt);
    slot.valueAt = valueAt;
    slot.entryEnd = this.foundEnd;
    if (tag === Tag.int32 && this.foundEnd === valueAt + NumberAt.int32End) {
      slot.held = Held.int32;
      slot.int32 = state.getInt32(valueAt + NumberAt.value, true);
    } else if (tag === Tag.float64 && this.foundEnd === valueAt + NumberAt.float64End) {
      slot.held = Held.float64;
      slot.float64 = state.getFloat64(valueAt + NumberAt.value, true);
    }
  }

  private find({ nfId, key }: Slot, from: number, to: number): number {
    const { state } = this;
    for (let at = from; at < to; ) {
      const length = state.getInt32(at + Entry.lengthAt, true);
      if (length <= 0 || length > to - at) throw new Error('the state of this flow is corrupt: bad entry length');
      if (state.getInt32(at, true) === nfId && key.isAt(state, at + Entry.headerBytes)) {
        this.foundEnd = at + length;
        return at;
      }
      at += length;
    }
    return Entry.absent;
  }

  private currentValue(slot: Slot): unknown {
    if (slot.held === Held.float64) return slot.float64;
    if (slot.held === Held.edited) this.stageEdited(slot);
    if (slot.lent !== undefined) return slot.lent;
    if (!this.seek(slot)) return undefined;
    const { reader } = this;
    const { at } = reader;
    let value: unknown = slot.held === Held.input ? slot.object.decode(reader) : undefined;
    if (value === undefined) {
      reader.at = at;
      value = decode(reader);
    }
    if (typeof value !== 'object' || value === null) return value;
    slot.lent = value;
    this.hasEncodings = true;
    return value;
  }

  /** Points the reader at the slot's value, if it has one. */
  private seek(slot: Slot): boolean {
    const isStaged = slot.held === Held.staged;
    if (isStaged ? slot.stagedLength === 0 : slot.entryAt === Entry.absent) return false;
    const { reader } = this;
    const view = isStaged ? this.staging.view : this.state;
    // Storing a reference costs a write barrier.
    if (reader.view !== view) reader.view = view;
    reader.at = isStaged ? slot.stagedAt : slot.valueAt;
    return true;
  }

  private putOther(slot: Slot, value: unknown): void {
    if (slot.held !== Held.float64 || !isFloat64(value)) this.save(slot, value);
    else if (!Object.is(slot.float64, value)) {
      slot.float64 = value;
      this.changed = true;
    }
  }

  private save(slot: Slot, value: unknown): void {
    const { edits } = slot;
    const isEdit =
      slot.held === Held.input &&
      (slot.object.diff(value, this.state, slot.valueAt, edits) ||
        slot.array.diff(value, this.state, slot.valueAt, slot.entryEnd, edits));
    if (!isEdit) {
      this.stage(slot, value);
      return;
    }
    slot.held = Held.edited;
    slot.lent = undefined;
    if (!edits.isEmpty) this.changed = true;
  }

  /** For a value that is asked for again after it was put. */
  private stageEdited(slot: Slot): void {
    const { staging } = this;
    slot.stagedAt = staging.length;
    slot.stagedLength = slot.entryEnd - slot.valueAt;
    staging.limit = staging.length + slot.stagedLength;
    this.writeEdited(slot, staging);
    this.stagedBytes += slot.stagedLength;
    slot.held = Held.staged;
  }

  private writeEdited({ valueAt, entryEnd, edits }: Slot, to: StateWriter): void {
    const at = to.length;
    to.copy(this.state, valueAt, entryEnd - valueAt);
    edits.apply(to.view, at);
  }

  private stage(slot: Slot, value: unknown): void {
    if (this.staging.length - this.stagedBytes > this.maxStateBytes) this.compactStaging();
    const staging = this.staging;
    const at = staging.length;
    const othersBytes = this.stagedBytes - slot.stagedLength;
    this.hasEncodings = true;
    staging.limit = at + this.maxStateBytes - othersBytes;
    try {
      if (value !== undefined) encode(staging, value, 0);
    } catch (error) {
      // The packet is refused even if the NF catches this, as it is when the total turns out too large.
      if (error instanceof StateTooLargeError) this.overflowed = true;
      staging.length = at;
      throw explain(`save "${slot.key.text}"`, slot.key.text, error);
    }
    slot.held = Held.staged;
    slot.lent = undefined;
    slot.stagedAt = at;
    slot.stagedLength = staging.length - at;
    this.stagedBytes = othersBytes + slot.stagedLength;
  }

  /** Frees the bytes of values that were put and then replaced. */
  private compactStaging(): void {
    const fresh = new StateWriter();
    fresh.limit = this.stagedBytes;
    for (const slot of this.slots.slice(0, this.used)) {
      if (slot.held !== Held.staged) continue;
      const at = fresh.length;
      fresh.copy(this.staging.view, slot.stagedAt, slot.stagedLength);
      slot.stagedAt = at;
    }
    this.staging = fresh;
  }

  private settleEncodings(): void {
    for (let i = this.settled; i < this.used; i++) {
      const slot = this.slots[i];
      if (slot.lent !== undefined) this.save(slot, slot.lent);
      if (slot.held === Held.staged) this.compare(slot);
    }
    this.hasEncodings = false;
    const tooLarge = this.growthBytes > 0 && this.stateEnd - this.valuesAt() + this.growthBytes > this.maxStateBytes;
    if (tooLarge || this.overflowed) throw new StateTooLargeError();
  }

  private compare(slot: Slot): void {
    const oldLength = slot.entryEnd - slot.valueAt;
    if (slot.stagedLength === oldLength) {
      this.changed ||= !sameBytes(this.state, slot.valueAt, this.staging.view, slot.stagedAt, oldLength);
      return;
    }
    this.changed = this.resized = true;
    this.growthBytes += slot.stagedLength - oldLength;
    if (slot.stagedLength === 0) this.growthBytes -= slot.valueAt - slot.entryAt;
    else if (slot.entryAt === Entry.absent) this.growthBytes += Entry.headerBytes + slot.key.sizeBytes;
  }

  /** Every entry keeps its place and length. */
  private patch(to: DataView, shift: number): void {
    for (let i = 0; i < this.used; i++) {
      const slot = this.slots[i];
      const at = slot.valueAt + shift;
      if (slot.held === Held.int32) to.setInt32(at + NumberAt.value, slot.int32, true);
      else if (slot.held === Held.float64) to.setFloat64(at + NumberAt.value, slot.float64, true);
      else if (slot.held === Held.edited) slot.edits.apply(to, at);
      else if (slot.stagedLength > 0) copyBytes(this.staging.view, slot.stagedAt, to, at, slot.stagedLength);
    }
  }

  /** Entries keep their order, and new ones come last. */
  private rebuild(): void {
    const { state, next } = this;
    for (let at = this.stateAt; at < this.stateEnd; ) {
      const replaced = this.firstReplacedFrom(at);
      next.copy(state, at, (replaced?.entryAt ?? this.stateEnd) - at);
      if (replaced === undefined) break;
      this.writeEntry(replaced);
      at = replaced.entryEnd;
    }
    for (let i = 0; i < this.used; i++) if (this.slots[i].entryAt === Entry.absent) this.writeEntry(this.slots[i]);
  }

  private writeEntry(slot: Slot): void {
    const { next } = this;
    if (slot.held <= Held.staged && slot.stagedLength === 0) return;
    const at = next.reserve(Entry.headerBytes);
    slot.key.write(next);
    if (slot.held === Held.staged) next.copy(this.staging.view, slot.stagedAt, slot.stagedLength);
    else if (slot.held === Held.edited) this.writeEdited(slot, next);
    else encode(next, slot.held === Held.int32 ? slot.int32 : slot.float64, 0);
    next.view.setInt32(at, slot.nfId, true);
    next.view.setUint32(at + Entry.lengthAt, next.length - at, true);
  }

  private firstReplacedFrom(at: number): Slot | undefined {
    let first: Slot | undefined;
    for (let i = 0; i < this.used; i++) {
      const slot = this.slots[i];
      if (slot.held === Held.input || slot.entryAt < at) continue;
      if (first === undefined || slot.entryAt < first.entryAt) first = slot;
    }
    return first;
  }
}

function readValue(key: string, value: unknown, into: Uint8Array): number {
  if (!(value instanceof Uint8Array)) {
    throw new TypeError(`cannot read "${key}": it is ${describe(value)}, not a Uint8Array; use get`);
  }
  into.set(value.subarray(0, into.length));
  return value.length;
}

export function sameBytes(a: DataView, aAt: number, b: DataView, bAt: number, length: number): boolean {
  let i = 0;
  for (; i + 4 <= length; i += 4) if (a.getInt32(aAt + i, true) !== b.getInt32(bAt + i, true)) return false;
  for (; i < length; i++) if (a.getUint8(aAt + i) !== b.getUint8(bAt + i)) return false;
  return true;
}
