import { copyState } from './arena.ts';
import { type BatchWriter, MAX_FLOW_ID, WireError } from './log.ts';
import type { StateStore } from './state-store.ts';

/** In place of a length: the flow has no state here at this clock or before. */
export const GONE: number = -1;
/** In place of a length: only the clock is meant. */
export const CLOCK_ONLY: number = -2;

/** The cache misses of this many flows are taken side by side. */
export const PREFETCHED_FLOWS: number = 64;

export enum DeltaAt {
  flow = 0,
  clock = 4,
  length = 12,
  state = 16,
}

/** Appends a delta's header, and returns where its bytes go. */
export function writeDelta(writer: BatchWriter<unknown>, flow: number, clock: number, length: number): number {
  const at = writer.reserve(DeltaAt.state + Math.max(0, length));
  writer.view.setUint32(at + DeltaAt.flow, flow, true);
  writer.view.setFloat64(at + DeltaAt.clock, clock, true);
  writer.view.setInt32(at + DeltaAt.length, length, true);
  return at + DeltaAt.state;
}

/** Appends a delta with the flow's whole state. */
export function writeState(writer: BatchWriter<unknown>, store: StateStore, flow: number, clock: number): void {
  const length = store.length(flow);
  const at = writeDelta(writer, flow, clock, length);
  copyState(store.view, store.offset(flow), writer.view, at, length);
}

/** One flow's state at one clock. Instances are reused. */
export class Delta {
  flow: number = 0;
  clock: number = 0;
  stateAt: number = 0;
  length: number = 0;

  /** Loads the record at `at`, and returns where the next one starts. */
  read(from: DataView, at: number, end: number): number {
    if (at + DeltaAt.state > end) throw new WireError('a delta is cut short');
    this.flow = from.getInt32(at + DeltaAt.flow, true);
    this.clock = from.getFloat64(at + DeltaAt.clock, true);
    this.length = from.getInt32(at + DeltaAt.length, true);
    this.stateAt = at + DeltaAt.state;
    const next = this.stateAt + Math.max(0, this.length);
    if (next > end || this.flow >>> 0 >= MAX_FLOW_ID) throw new WireError('a delta is malformed');
    return next;
  }
}

/** Lists the flows of the next deltas, as many as fit, and returns how many. It checks nothing. */
export function peekDeltaFlows(from: DataView, start: number, end: number, flows: Int32Array): number {
  let count = 0;
  for (let at = start; count < flows.length && at + DeltaAt.state <= end; ) {
    flows[count++] = from.getInt32(at + DeltaAt.flow, true) & (MAX_FLOW_ID - 1);
    at += DeltaAt.state + Math.max(0, from.getInt32(at + DeltaAt.length, true));
  }
  return count;
}
