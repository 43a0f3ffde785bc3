import type { StateStore } from '@snf/ft';
import { copyBytes } from '@snf/packet/internal';
import { MAX_FLOW_ID, WireError } from './message.ts';
import type { Writer } from './writer.ts';

/** In place of a length: the flow has no state here at this clock or before. */
export const GONE: number = -1;
/** In place of a length: only the clock is meant. */
export const CLOCK_ONLY: number = -2;

const FLOW: number = 0;
const CLOCK: number = 4;
const LENGTH: number = 12;
const HEADER_BYTES: number = 16;

/** Appends a delta's header, and returns where its bytes go. */
export function writeDelta(writer: Writer, flow: number, clock: number, length: number): number {
  const at = writer.reserve(HEADER_BYTES + Math.max(0, length));
  writer.view.setUint32(at + FLOW, flow, true);
  writer.view.setFloat64(at + CLOCK, clock, true);
  writer.view.setInt32(at + LENGTH, length, true);
  return at + HEADER_BYTES;
}

/** Appends a delta with the flow's whole state. */
export function writeState(writer: Writer, store: StateStore, flow: number, clock: number): void {
  const length = store.length(flow);
  const at = writeDelta(writer, flow, clock, length);
  copyBytes(store.view, store.offset(flow), writer.view, at, length);
}

/** One flow's state at one clock. Instances are reused. */
export class Delta {
  flow: number = 0;
  clock: number = 0;
  stateAt: number = 0;
  length: number = 0;

  /** Loads the record at `at`, and returns where the next one starts. */
  read(from: DataView, at: number, end: number): number {
    if (at + HEADER_BYTES > end) throw new WireError('a delta is cut short');
    this.flow = from.getInt32(at + FLOW, true);
    this.clock = from.getFloat64(at + CLOCK, true);
    this.length = from.getInt32(at + LENGTH, true);
    this.stateAt = at + HEADER_BYTES;
    const next = this.stateAt + Math.max(0, this.length);
    if (next > end || this.flow >>> 0 >= MAX_FLOW_ID) throw new WireError('a delta is malformed');
    return next;
  }
}

/** Lists the flows of the next deltas, as many as fit, and returns how many. It checks nothing. */
export function peekDeltaFlows(from: DataView, start: number, end: number, flows: Int32Array): number {
  let count = 0;
  for (let at = start; count < flows.length && at + HEADER_BYTES <= end; ) {
    flows[count++] = from.getInt32(at + FLOW, true) & (MAX_FLOW_ID - 1);
    at += HEADER_BYTES + Math.max(0, from.getInt32(at + LENGTH, true));
  }
  return count;
}
