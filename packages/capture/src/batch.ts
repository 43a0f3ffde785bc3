import type { FileFormat } from './file-format.ts';
import type { CaptureBatch } from './frames.ts';
import { HeaderBytes } from './pcap.ts';
import { removeStaleHash } from './pcapng-blocks.ts';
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
  readonly format: FileFormat;
  /** The pcap file header that it starts with. One that repeats the header before is left out of the output. */
  readonly header: 'none' | 'new' | 'repeated';
  private readonly lengthBytes: number;
  private readonly pool: SlabPool;
  private slab: Slab | undefined;
  private compacted: Uint8Array | undefined = undefined;

  constructor(
    slab: Slab,
    pool: SlabPool,
    length: number,
    epochUs: number,
    format: FileFormat,
    header: Batch['header'],
  ) {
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
    this.format = format;
    this.header = header;
    this.lengthBytes = length;
    this.pool = pool;
    this.slab = slab;
  }

  output(): Uint8Array {
    if (this.slab === undefined) throw new Error('the output of a batch was asked for after it was recycled');
    this.compacted ??= this.bytes.subarray(this.header === 'repeated' ? HeaderBytes.file : 0, this.compact(this.slab));
    return this.compacted;
  }

  recycle(): void {
    if (this.slab !== undefined) this.pool.give(this.slab);
    this.slab = undefined;
  }

  /** Closes the gaps that omitted records and stale hashes leave, one copy for each run of kept bytes. Returns the new length. */
  private compact(slab: Slab): number {
    const { recordStarts, recordEnds, hashed } = slab;
    const { bytes, omitted, count, lengthBytes } = this;
    let to = 0;
    let from = 0;
    let nextHashed = 0;
    for (let index = 0; index < count; index++) {
      const hash = nextHashed < hashed.length && hashed[nextHashed].index === index ? hashed[nextHashed++] : undefined;
      let start = recordStarts[index];
      if (omitted[index] === 0) {
        if (hash === undefined) continue;
        start = removeStaleHash(slab, hash);
      }
      if (to !== from && start !== from) bytes.copyWithin(to, from, start);
      to += start - from;
      from = recordEnds[index];
    }
    if (to !== from) bytes.copyWithin(to, from, lengthBytes);
    return to + lengthBytes - from;
  }
}
