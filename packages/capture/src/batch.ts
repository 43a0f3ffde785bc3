import type { CaptureBatch } from './frames.ts';
import type { Slab, SlabPool } from './slab.ts';

/** One use of a slab. It is a new object each time, so a second `recycle` cannot free another batch's memory. */
export class Batch implements CaptureBatch {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly count: number;
  readonly offsets: Int32Array;
  readonly capturedLengths: Int32Array;
  readonly wireLengths: Uint32Array;
  readonly linkTypes: Uint16Array;
  readonly timesUs: Float64Array;
  readonly epochUs: number;
  readonly omitted: Uint8Array;
  private readonly lengthBytes: number;
  private readonly pool: SlabPool;
  private slab: Slab | undefined;
  private compacted: Uint8Array | undefined = undefined;

  constructor(slab: Slab, lengthBytes: number, epochUs: number, pool: SlabPool) {
    this.bytes = slab.bytes;
    this.view = slab.view;
    this.count = slab.count;
    this.offsets = slab.offsets;
    this.capturedLengths = slab.capturedLengths;
    this.wireLengths = slab.wireLengths;
    this.linkTypes = slab.linkTypes;
    this.timesUs = slab.timesUs;
    this.epochUs = epochUs;
    this.omitted = slab.omitted;
    this.lengthBytes = lengthBytes;
    this.pool = pool;
    this.slab = slab;
  }

  output(): Uint8Array {
    if (this.slab === undefined) throw new Error('the output of a batch was asked for after it was recycled');
    this.compacted ??= this.bytes.subarray(0, this.compact(this.slab));
    return this.compacted;
  }

  recycle(): void {
    if (this.slab !== undefined) this.pool.give(this.slab);
    this.slab = undefined;
  }

  /** Closes the gaps that omitted records leave, one copy for each run of kept bytes. Returns the new length. */
  private compact({ recordStarts, recordEnds }: Slab): number {
    const { bytes, omitted, count, lengthBytes } = this;
    let to = 0;
    let from = 0;
    for (let index = 0; index < count; index++) {
      if (omitted[index] === 0) continue;
      const start = recordStarts[index];
      if (to !== from && start !== from) bytes.copyWithin(to, from, start);
      to += start - from;
      from = recordEnds[index];
    }
    if (to !== from) bytes.copyWithin(to, from, lengthBytes);
    return to + lengthBytes - from;
  }
}
