import { copyBytes } from '@snf/packet/internal';
import { hashText } from '../hash.ts';
import { describe, explain } from '../values.ts';
import { decode, encode, Int32, isInt32, isInt32At, skipBytesTag } from './codec.ts';
import { StateReader } from './reader.ts';
import { StateTooLargeError, StateWriter } from './writer.ts';

/** An entry is [u32 NF id][u32 length of the whole entry][key][value]. */
const ENTRY_HEADER_BYTES: number = 8;
const ABSENT: number = -1;

/** One key that was used during a call. Slots are reused. */
class Slot {
  nfId: number = 0;
  key: string = '';
  /** Its entry and value in the input state. Without one, `entryAt` is ABSENT and the two others are equal. */
  entryAt: number = ABSENT;
  valueAt: number = 0;
  entryEnd: number = 0;
  /** Whether it was put or deleted. If so its bytes are in the staging buffer, and no bytes mean deleted. */
  staged: boolean = false;
  stagedAt: number = 0;
  stagedLength: number = 0;
  /** A counter needs no staging: while the input and every put are 32-bit integers, `int32` has the value. */
  isInt32: boolean = false;
  int32: number = 0;
  /** What `get` handed out, if the NF can change it in place. */
  lent: object | undefined = undefined;
}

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
  private changed: boolean = false;
  private resized: boolean = false;
  private overflowed: boolean = false;
  private readonly slots: Slot[] = [];
  private readonly reader: StateReader = new StateReader();
  private readonly keyWriter: StateWriter = new StateWriter();
  private readonly maxStateBytes: number;

  constructor(maxStateBytes: number) {
    this.maxStateBytes = maxStateBytes;
    this.keyWriter.limit = maxStateBytes;
  }

  begin(state: DataView, stateAt: number, stateLength: number): void {
    if (this.state !== state) this.state = state;
    this.stateAt = stateAt;
    this.stateEnd = stateAt + stateLength;
    if (this.used > 0) this.discard();
  }

  discard(): void {
    this.used = this.settled = this.stagedBytes = this.growthBytes = this.staging.length = 0;
    this.changed = this.resized = this.overflowed = false;
  }

  get(nfId: number, key: string): unknown {
    const slot = this.slotOf(nfId, key);
    return slot.isInt32 ? slot.int32 : this.decoded(slot);
  }

  private decoded(slot: Slot): unknown {
    if (slot.lent !== undefined) return slot.lent;
    if (!this.seek(slot)) return undefined;
    const value = decode(this.reader);
    if (typeof value === 'object' && value !== null) slot.lent = value;
    return value;
  }

  /** Nothing is lent, so nothing has to be saved or compared afterwards. */
  read(nfId: number, key: string, into: Uint8Array): number | undefined {
    if (!(into instanceof Uint8Array)) throw new TypeError(`read needs a Uint8Array to fill, not ${describe(into)}`);
    const slot = this.slotOf(nfId, key);
    if (slot.lent === undefined && !slot.isInt32) {
      if (!this.seek(slot)) return undefined;
      if (skipBytesTag(this.reader)) return this.reader.bytesInto(into);
    }
    const value = this.get(nfId, key);
    if (!(value instanceof Uint8Array)) {
      throw new TypeError(`cannot read "${key}": it is ${describe(value)}, not a Uint8Array; use get`);
    }
    into.set(value.subarray(0, into.length));
    return value.length;
  }

  /** Putting undefined deletes. */
  put(nfId: number, key: string, value: unknown): void {
    const slot = this.slotOf(nfId, key);
    const stagedBytes = this.stagedBytes - slot.stagedLength + Int32.bytes;
    if (slot.isInt32 && isInt32(value) && stagedBytes <= this.maxStateBytes) {
      slot.int32 = value;
      slot.staged = true;
      slot.stagedLength = Int32.bytes;
      this.stagedBytes = stagedBytes;
    } else this.stage(slot, value);
  }

  /** After an NF's call: saves what it changed in place, and checks the size, so that any failure is that NF's. */
  settle(): void {
    for (let i = this.settled; i < this.used; i++) {
      const slot = this.slots[i];
      if (slot.isInt32) {
        if (slot.int32 !== this.state.getInt32(slot.valueAt + Int32.valueAt, true)) this.changed = true;
        continue;
      }
      if (slot.lent !== undefined) this.stage(slot, slot.lent);
      if (slot.staged) this.compare(slot);
    }
    this.settled = this.used;
    const tooLarge = this.growthBytes > 0 && this.stateEnd - this.valuesAt() + this.growthBytes > this.maxStateBytes;
    if (tooLarge || this.overflowed) throw new StateTooLargeError();
  }

  /** Writes the whole new state to `next` and returns its length, or -1 if it equals the input. */
  commit(): number {
    if (!this.changed) return -1;
    const next = this.next;
    next.length = 0;
    next.limit = this.stateEnd - this.stateAt + this.growthBytes;
    if (this.resized) this.rebuild();
    else {
      append(next, this.state, this.stateAt, this.stateEnd - this.stateAt);
      this.patch(next.view, -this.stateAt);
    }
    return next.length;
  }

  /** Writes the changes into the input itself, if each fits its place. Returns whether there were any, and they did. */
  commitInPlace(): boolean {
    if (!this.changed || this.resized) return false;
    this.patch(this.state, 0);
    return true;
  }

  private valuesAt(): number {
    return this.stateAt + 2 + this.state.getUint16(this.stateAt, true);
  }

  /** Points the reader at the slot's value, if it has one. */
  private seek(slot: Slot): boolean {
    if (slot.staged ? slot.stagedLength === 0 : slot.entryAt === ABSENT) return false;
    const reader = this.reader;
    reader.view = slot.staged ? this.staging.view : this.state;
    reader.at = slot.staged ? slot.stagedAt : slot.valueAt;
    return true;
  }

  private slotOf(nfId: number, key: string): Slot {
    for (let i = this.settled; i < this.used; i++) if (this.slots[i].key === key) return this.slots[i];
    if (typeof key !== 'string') throw new TypeError(`a state key must be a string, not ${describe(key)}`);
    if (this.used === this.slots.length) this.slots.push(new Slot());
    const slot = this.slots[this.used++];
    slot.nfId = nfId;
    // Storing a reference costs a write barrier, and an NF uses the same keys again and again.
    if (slot.key !== key) slot.key = key;
    slot.staged = slot.isInt32 = false;
    slot.lent = undefined;
    slot.entryAt = ABSENT;
    slot.stagedLength = slot.valueAt = slot.entryEnd = 0;
    this.locate(slot);
    return slot;
  }

  private locate(slot: Slot): void {
    const { state, reader } = this;
    if (reader.view !== state) reader.view = state;
    for (let at = this.valuesAt(); at < this.stateEnd; ) {
      const end = at + state.getUint32(at + 4, true);
      if (end <= at || end > this.stateEnd) throw new Error('the state of this flow is corrupt: bad entry length');
      reader.at = at + ENTRY_HEADER_BYTES;
      if (state.getInt32(at, true) === slot.nfId && reader.skipText(slot.key)) {
        slot.entryAt = at;
        slot.valueAt = reader.at;
        slot.entryEnd = end;
        slot.isInt32 = end - reader.at === Int32.bytes && isInt32At(state, reader.at);
        if (slot.isInt32) slot.int32 = state.getInt32(reader.at + Int32.valueAt, true);
        return;
      }
      at = end;
    }
  }

  private stage(slot: Slot, value: unknown): void {
    if (this.staging.length - this.stagedBytes > this.maxStateBytes) this.compactStaging();
    const staging = this.staging;
    const at = staging.length;
    const othersBytes = this.stagedBytes - slot.stagedLength;
    staging.limit = at + this.maxStateBytes - othersBytes;
    try {
      if (value !== undefined) encode(staging, value, 0);
    } catch (error) {
      // The packet is refused even if the NF catches this, as it is when the total turns out too large.
      if (error instanceof StateTooLargeError) this.overflowed = true;
      staging.length = at;
      throw explain(`save "${slot.key}"`, slot.key, error);
    }
    slot.staged = true;
    slot.isInt32 = false;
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
      if (slot.isInt32) continue;
      const at = fresh.length;
      append(fresh, this.staging.view, slot.stagedAt, slot.stagedLength);
      slot.stagedAt = at;
    }
    this.staging = fresh;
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
    else if (slot.entryAt === ABSENT) {
      this.keyWriter.length = 0;
      this.keyWriter.text(slot.key);
      this.growthBytes += ENTRY_HEADER_BYTES + this.keyWriter.length;
    }
  }

  /** Every entry keeps its place and length. */
  private patch(to: DataView, shift: number): void {
    for (let i = 0; i < this.used; i++) {
      const slot = this.slots[i];
      if (slot.stagedLength === 0) continue;
      if (slot.isInt32) to.setInt32(slot.valueAt + shift + Int32.valueAt, slot.int32, true);
      else copyBytes(this.staging.view, slot.stagedAt, to, slot.valueAt + shift, slot.stagedLength);
    }
  }

  /** The untouched entries, and then the staged ones. */
  private rebuild(): void {
    const { state, next } = this;
    for (let at = this.stateAt; at < this.stateEnd; ) {
      const replaced = this.firstReplacedFrom(at);
      append(next, state, at, (replaced?.entryAt ?? this.stateEnd) - at);
      at = replaced?.entryEnd ?? this.stateEnd;
    }
    for (let i = 0; i < this.used; i++) {
      const slot = this.slots[i];
      if (slot.stagedLength === 0) continue;
      const at = next.reserve(ENTRY_HEADER_BYTES);
      next.text(slot.key);
      if (slot.isInt32) encode(next, slot.int32, 0);
      else append(next, this.staging.view, slot.stagedAt, slot.stagedLength);
      next.view.setInt32(at, slot.nfId, true);
      next.view.setUint32(at + 4, next.length - at, true);
    }
  }

  private firstReplacedFrom(at: number): Slot | undefined {
    let first: Slot | undefined;
    for (let i = 0; i < this.used; i++) {
      const slot = this.slots[i];
      if (slot.staged && slot.entryAt >= at && (first === undefined || slot.entryAt < first.entryAt)) first = slot;
    }
    return first;
  }
}

function append(to: StateWriter, from: DataView, fromAt: number, length: number): void {
  if (length === 0) return;
  const at = to.reserve(length);
  copyBytes(from, fromAt, to.view, at, length);
}

export function sameBytes(a: DataView, aAt: number, b: DataView, bAt: number, length: number): boolean {
  let i = 0;
  for (; i + 4 <= length; i += 4) if (a.getInt32(aAt + i, true) !== b.getInt32(bAt + i, true)) return false;
  for (; i < length; i++) if (a.getUint8(aAt + i) !== b.getUint8(bAt + i)) return false;
  return true;
}

/** A copy of a flow's state with the entries of these NFs alone, or undefined if it has no others. */
export function withoutOthers(
  state: DataView,
  start: number,
  length: number,
  nfIds: readonly number[],
): StateWriter | undefined {
  const end = start + length;
  let kept: StateWriter | undefined;
  for (let at = start + 2 + state.getUint16(start, true); at + ENTRY_HEADER_BYTES <= end; ) {
    const entryBytes = state.getUint32(at + 4, true);
    // The next packet reports it.
    if (entryBytes === 0 || at + entryBytes > end) return undefined;
    if (nfIds.includes(state.getInt32(at, true))) {
      if (kept !== undefined) append(kept, state, at, entryBytes);
    } else if (kept === undefined) {
      kept = new StateWriter();
      kept.limit = length;
      append(kept, state, start, at - start);
    }
    at += entryBytes;
  }
  return kept;
}

/** What the NF of this name keeps in a flow's state, by key. `state` covers exactly that state. For people, not speed. */
export function readState(state: DataView, name: string): Record<string, unknown> {
  const nfId = hashText(name);
  const entries: [string, unknown][] = [];
  const reader = new StateReader();
  reader.view = state;
  for (let at = 2 + state.getUint16(0, true); at < state.byteLength; at += state.getUint32(at + 4, true)) {
    if (state.getInt32(at, true) !== nfId) continue;
    reader.at = at + ENTRY_HEADER_BYTES;
    entries.push([reader.text(), decode(reader)]);
  }
  return Object.fromEntries(entries);
}
