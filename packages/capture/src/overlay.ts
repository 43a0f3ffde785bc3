import type { CaptureBatch } from './frames.ts';
import type { CaptureSource } from './source.ts';

const BATCH_PACKETS: number = 1024;
const BATCH_BYTES: number = 256 * 1024;

/** A stretch of a capture that is kept in memory. It holds at least one frame. */
export type Held = Pick<
  CaptureBatch,
  'bytes' | 'count' | 'offsets' | 'capturedLengths' | 'wireLengths' | 'linkTypes' | 'timesUs' | 'epochUs'
>;

export function hold({
  bytes,
  count,
  offsets,
  capturedLengths,
  wireLengths,
  linkTypes,
  timesUs,
  epochUs,
}: CaptureBatch): Held {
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
  left: number;
  shiftUs: number;
  tenant: number;
  timeUs: number;
}

/** Each copy starts an equal share of the duration after the one before. They come sorted by time. */
function startCursors(capture: readonly Held[], copies: number, durationUs: number): Cursor[] {
  const left = capture.reduce((sum, { count }) => sum + count, 0);
  const cursors: Cursor[] = [];
  capture.forEach(({ count, timesUs }, stretch) => {
    for (let index = 0; index < count; index++) {
      while (cursors.length < copies && timesUs[index] >= (cursors.length * durationUs) / copies) {
        const shiftUs = -(cursors.length * durationUs) / copies;
        cursors.push({ stretch, index, left, shiftUs, tenant: 2 * cursors.length, timeUs: timesUs[index] + shiftUs });
      }
    }
  });
  return cursors.sort((a, b) => a.timeUs - b.timeUs);
}

/** Moves the earliest cursor on, and restores the heap. */
function advance(heap: Cursor[], capture: readonly Held[], durationUs: number): void {
  let cursor = heap[0];
  if (--cursor.left === 0) {
    cursor = heap[heap.length - 1];
    if (--heap.length === 0) return;
  } else {
    if (++cursor.index === capture[cursor.stretch].count) {
      cursor.index = 0;
      cursor.stretch = (cursor.stretch + 1) % capture.length;
      if (cursor.stretch === 0) {
        // A flow's beginning must not follow its own end.
        cursor.tenant++;
        cursor.shiftUs += durationUs;
      }
    }
    cursor.timeUs = capture[cursor.stretch].timesUs[cursor.index] + cursor.shiftUs;
  }
  let at = 0;
  for (let child = 1; child < heap.length; child = 2 * at + 1) {
    if (child + 1 < heap.length && heap[child + 1].timeUs < heap[child].timeUs) child++;
    if (heap[child].timeUs >= cursor.timeUs) break;
    heap[at] = heap[child];
    at = child;
  }
  heap[at] = cursor;
}

function nextBatch(heap: Cursor[], capture: readonly Held[], durationUs: number): CaptureBatch {
  const bytes = new Uint8Array(BATCH_BYTES + capture[heap[0].stretch].capturedLengths[heap[0].index]);
  const batch = {
    bytes,
    view: new DataView(bytes.buffer),
    count: 0,
    offsets: new Int32Array(BATCH_PACKETS),
    capturedLengths: new Int32Array(BATCH_PACKETS),
    wireLengths: new Uint32Array(BATCH_PACKETS),
    linkTypes: new Uint16Array(BATCH_PACKETS),
    timesUs: new Float64Array(BATCH_PACKETS),
    tenants: new Int32Array(BATCH_PACKETS),
    omitted: new Uint8Array(BATCH_PACKETS),
    epochUs: capture[0].epochUs,
    output(): Uint8Array {
      throw new Error('overlaid frames belong to no file');
    },
    recycle(): void {},
  };
  for (let at = 0; heap.length > 0 && batch.count < BATCH_PACKETS; batch.count++) {
    const { stretch, index, tenant, timeUs } = heap[0];
    const from = capture[stretch];
    const length = from.capturedLengths[index];
    if (at + length > bytes.length) break;
    bytes.set(from.bytes.subarray(from.offsets[index], from.offsets[index] + length), at);
    batch.offsets[batch.count] = at;
    batch.capturedLengths[batch.count] = length;
    batch.wireLengths[batch.count] = from.wireLengths[index];
    batch.linkTypes[batch.count] = from.linkTypes[index];
    batch.timesUs[batch.count] = timeUs;
    batch.tenants[batch.count] = tenant;
    at += length;
    advance(heap, capture, durationUs);
  }
  return batch;
}

/**
 * Plays copies of a capture at once, each from its own starting point and round to it again. Each copy has tenants of
 * its own, which keeps the flows apart without changing a byte. One copy is the capture itself.
 */
export function overlay(name: string, capture: readonly Held[], copies: number, durationUs: number): CaptureSource {
  const heap = startCursors(capture, copies, durationUs);
  return {
    name,
    sizeBytes: undefined,
    readBytes: 0,
    read: async () => (heap.length === 0 ? undefined : nextBatch(heap, capture, durationUs)),
    close: () => void heap.splice(0),
  };
}
