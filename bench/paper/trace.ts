import type { Frames } from '@snf/capture';
import type { CaptureSource } from '@snf/capture/node';

/** Of each frame, this much is kept: every header, and the start of the payload. */
export const SNAP_BYTES: number = 96;
const BATCH_PACKETS: number = 4096;

/** A header-only capture in memory, which any number of runs can read. */
export class Trace {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly wireLengths: Uint32Array;
  readonly linkTypes: Uint16Array;
  readonly timesUs: Float64Array;
  count: number = 0;
  wireBytes: number = 0;
  private readonly capturedLengths: Int32Array;

  constructor(maxPackets: number) {
    this.bytes = new Uint8Array(maxPackets * SNAP_BYTES);
    this.view = new DataView(this.bytes.buffer);
    this.capturedLengths = new Int32Array(maxPackets);
    this.wireLengths = new Uint32Array(maxPackets);
    this.linkTypes = new Uint16Array(maxPackets);
    this.timesUs = new Float64Array(maxPackets);
  }

  /** Takes the first `maxPackets` of the source. Time never runs backwards in the result. */
  static async read(source: CaptureSource, maxPackets: number): Promise<Trace> {
    const trace = new Trace(maxPackets);
    for (let batch = await source.read(); batch !== undefined; batch = await source.read()) {
      for (let index = 0; index < batch.count && trace.count < maxPackets; index++) {
        const start = batch.offsets[index];
        const head = batch.bytes.subarray(start, start + Math.min(SNAP_BYTES, batch.capturedLengths[index]));
        const timeUs = Math.max(trace.durationUs, batch.timesUs[index]);
        trace.add(head, batch.linkTypes[index], batch.wireLengths[index], timeUs);
      }
      batch.recycle();
    }
    return trace;
  }

  get durationUs(): number {
    return this.count === 0 ? 0 : this.timesUs[this.count - 1];
  }

  get rateBps(): number {
    return (this.wireBytes * 8e6) / this.durationUs;
  }

  /** Appends a packet of another trace, and returns where its bytes are in this one. */
  copy(from: Trace, index: number, timeUs: number, wireLength: number = from.wireLengths[index]): number {
    const start = index * SNAP_BYTES;
    const head = from.bytes.subarray(start, start + from.capturedLengths[index]);
    return this.add(head, from.linkTypes[index], wireLength, timeUs);
  }

  /** Each batch has its own bytes, since a run writes its output over them. */
  *batches(): Generator<Frames, undefined> {
    const offsets = Int32Array.from({ length: BATCH_PACKETS }, (_, index) => index * SNAP_BYTES);
    for (let first = 0; first < this.count; first += BATCH_PACKETS) {
      const end = Math.min(this.count, first + BATCH_PACKETS);
      const bytes = this.bytes.slice(first * SNAP_BYTES, end * SNAP_BYTES);
      yield {
        bytes,
        view: new DataView(bytes.buffer),
        count: end - first,
        offsets,
        capturedLengths: this.capturedLengths.subarray(first, end),
        wireLengths: this.wireLengths.subarray(first, end),
        linkTypes: this.linkTypes.subarray(first, end),
        timesUs: this.timesUs.subarray(first, end),
        epochUs: 0,
        omitted: new Uint8Array(end - first),
      };
    }
  }

  private add(head: Uint8Array, linkType: number, wireLength: number, timeUs: number): number {
    const index = this.count++;
    this.bytes.set(head, index * SNAP_BYTES);
    this.capturedLengths[index] = head.length;
    this.wireLengths[index] = wireLength;
    this.linkTypes[index] = linkType;
    this.timesUs[index] = timeUs;
    this.wireBytes += wireLength;
    return index * SNAP_BYTES;
  }
}
