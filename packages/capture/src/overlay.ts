import type { CaptureBatch } from './frames.ts';
import { TimeHeap } from './heap.ts';
import { BATCH_BYTES, Slab } from './slab.ts';
import type { CaptureSource } from './source.ts';

const BATCH_PACKETS: number = 1024;

/** A stretch of a capture that is kept in memory. It holds at least one frame. */
export type Held = Pick<
  CaptureBatch,
  'bytes' | 'count' | 'offsets' | 'capturedLengths' | 'wireLengths' | 'linkTypes' | 'timesUs' | 'epochUs'
>;

export function hold(batch: CaptureBatch): Held {
  const { bytes, count, offsets, capturedLengths, wireLengths, linkTypes, timesUs, epochUs } = batch;
  return {
    count,
    epochUs,
    bytes: new Uint8Array(bytes.subarray(0, offsets[count - 1] + capturedLengths[count - 1])),
    offsets: offsets.slice(0, count),
    capturedLengths: capturedLengths.slice(0, count),
    wireLengths: wireLengths.slice(0, count),
    linkTypes: linkTypes.slice(0, count),
    timesUs: timesUs.slice(0, count),
  };
}

/** Where one copy is in the capture. */
interface Cursor {
  stretch: number;
  index: number;
  shiftUs: number;
  tenant: number;
}

/** Each copy starts an equal share of the duration after the one before. */
function startCursors(capture: readonly Held[], copies: number, durationUs: number): Cursor[] {
  const cursors: Cursor[] = [];
  capture.forEach(({ count, timesUs }, stretch) => {
    for (let index = 0; index < count; index++) {
      while (cursors.length < copies && timesUs[index] >= (cursors.length * durationUs) / copies) {
        cursors.push({ stretch, index, shiftUs: -(cursors.length * durationUs) / copies, tenant: 2 * cursors.length });
      }
    }
  });
  return cursors;
}

function timeOf({ stretch, index, shiftUs }: Cursor, capture: readonly Held[]): number {
  return capture[stretch].timesUs[index] + shiftUs;
}

function advance(cursor: Cursor, capture: readonly Held[], durationUs: number): void {
  if (++cursor.index < capture[cursor.stretch].count) return;
  cursor.index = 0;
  cursor.stretch = (cursor.stretch + 1) % capture.length;
  if (cursor.stretch > 0) return;
  // A flow's beginning must not follow its own end.
  cursor.tenant++;
  cursor.shiftUs += durationUs;
}

/** `heap` has the time of each cursor's next frame, with its count of frames left. */
function nextBatch(heap: TimeHeap, cursors: Cursor[], capture: readonly Held[], durationUs: number): CaptureBatch {
  const first = cursors[heap.id];
  const slab = new Slab(BATCH_BYTES + capture[first.stretch].capturedLengths[first.index]);
  const tenants = new Int32Array(BATCH_PACKETS);
  for (let at = 0; heap.size > 0 && slab.count < BATCH_PACKETS; ) {
    const cursor = cursors[heap.id];
    const { stretch, index } = cursor;
    const from = capture[stretch];
    const length = from.capturedLengths[index];
    if (at + length > slab.bytes.length) break;
    slab.bytes.set(from.bytes.subarray(from.offsets[index], from.offsets[index] + length), at);
    const added = slab.add(at, at + length, at, length, from.wireLengths[index], from.linkTypes[index]);
    slab.timesUs[added] = heap.time;
    tenants[added] = cursor.tenant;
    at += length;
    advance(cursor, capture, durationUs);
    if (heap.count === 1) heap.pop();
    else heap.replace(timeOf(cursor, capture), heap.id, heap.count - 1);
  }
  const output = (): Uint8Array => {
    throw new Error('overlaid frames belong to no file');
  };
  return Object.assign(slab, { tenants, epochUs: capture[0].epochUs, output, recycle(): void {} });
}

/**
 * Plays copies of a capture at once, each from its own starting point and round to it again. Each copy has tenants of
 * its own, which keeps the flows apart without changing a byte. One copy is the capture itself.
 */
export function overlay(name: string, capture: readonly Held[], copies: number, durationUs: number): CaptureSource {
  const cursors = startCursors(capture, copies, durationUs).sort((a, b) => timeOf(a, capture) - timeOf(b, capture));
  const frames = capture.reduce((sum, { count }) => sum + count, 0);
  const heap = new TimeHeap();
  for (const [id, cursor] of cursors.entries()) heap.push(timeOf(cursor, capture), id, frames);
  return {
    name,
    sizeBytes: undefined,
    readBytes: 0,
    read: async () => (heap.size === 0 ? undefined : nextBatch(heap, cursors, capture, durationUs)),
    close(): void {
      heap.size = 0;
    },
  };
}
