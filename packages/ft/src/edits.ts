import { copyState } from './arena.ts';
import { DeltaAt } from './delta.ts';
import { type BatchWriter, MAX_FLOW_ID, WireError } from './log.ts';
import type { StateStore } from './state-store.ts';

/** An edit is a delta with this bit in its flow. Its bytes are pairs of an offset and the word that is now there. */
const IS_EDIT: number = 1 << 31;

enum Limit {
  /** Past this many, a native copy of the state is likely to be faster than finding the rest. */
  words = 128,
}

enum Pair {
  word = 4,
  bytes = 8,
}

/** Where a call changed a state in place: the offsets of 4-byte words, which may overlap. */
export class EditedWords {
  readonly offsets: Int32Array = new Int32Array(Limit.words);
  count: number = 0;

  /** Whether there are more than `offsets` holds, so that only the whole state will do. */
  get areTooMany(): boolean {
    return this.count > Limit.words;
  }

  /** Of the edit that holds them. */
  get sizeBytes(): number {
    return DeltaAt.state + this.count * Pair.bytes;
  }

  add(offset: number): void {
    if (this.count < Limit.words) this.offsets[this.count] = offset;
    this.count++;
  }
}

/** The edits of an open batch. Each is written when it is made, while its state is still in the cache. */
export class EditBuffer {
  length: number = 0;
  private view: DataView = new DataView(new ArrayBuffer(4096));

  add(store: StateStore, flow: number, { offsets, count, sizeBytes }: EditedWords): void {
    const start = this.length;
    if (start + sizeBytes > this.view.byteLength) this.grow(start + sizeBytes);
    const { view } = this;
    const state = store.view;
    const stateAt = store.offset(flow);
    view.setInt32(start + DeltaAt.flow, flow | IS_EDIT, true);
    view.setFloat64(start + DeltaAt.clock, store.clock(flow), true);
    view.setInt32(start + DeltaAt.length, count * Pair.bytes, true);
    for (let index = 0, at = start + DeltaAt.state; index < count; index++, at += Pair.bytes) {
      view.setInt32(at, offsets[index], true);
      view.setInt32(at + Pair.word, state.getInt32(stateAt + offsets[index], true), true);
    }
    this.length = start + sizeBytes;
  }

  moveTo(writer: BatchWriter<unknown>): void {
    const at = writer.reserve(this.length);
    copyState(this.view, 0, writer.view, at, this.length);
    this.length = 0;
  }

  private grow(leastBytes: number): void {
    const larger = new DataView(new ArrayBuffer(2 * leastBytes));
    copyState(this.view, 0, larger, 0, this.length);
    this.view = larger;
  }
}

export function isEdit(from: DataView, at: number, end: number): boolean {
  return at + DeltaAt.state <= end && (from.getInt32(at + DeltaAt.flow, true) & IS_EDIT) !== 0;
}

/** Applies the edit at `start` to the copy in `store`, and returns where the next delta starts. */
export function applyEdit(store: StateStore, from: DataView, start: number, end: number): number {
  const flow = from.getInt32(start + DeltaAt.flow, true) & ~IS_EDIT;
  const length = from.getInt32(start + DeltaAt.length, true);
  const next = start + DeltaAt.state + length;
  if (length < 0 || (length & (Pair.bytes - 1)) !== 0 || next > end || flow >= MAX_FLOW_ID) {
    throw new WireError('an edit is malformed');
  }
  if (!store.has(flow)) throw new WireError('an edit is for a state that is not here');
  const state = store.view;
  const stateAt = store.offset(flow);
  const lastWordAt = store.length(flow) - 4;
  for (let at = start + DeltaAt.state; at < next; at += Pair.bytes) {
    const offset = from.getInt32(at, true);
    if (offset < 0 || offset > lastWordAt) throw new WireError('an edit lies outside its state');
    state.setInt32(stateAt + offset, from.getInt32(at + Pair.word, true), true);
  }
  store.setClock(flow, from.getFloat64(start + DeltaAt.clock, true));
  return next;
}
