import { Additions, type Detour } from './additions.ts';
import { concat } from './concat.ts';
import type { FileFormat } from './file-format.ts';
import type { CaptureBatch } from './frames.ts';
import { HeaderBytes } from './pcap.ts';
import { removeStaleHash, type Scope, sectionOf } from './pcapng-blocks.ts';
import type { Slab, SlabPool } from './slab.ts';
import { type Stretch, splice } from './splice.ts';
import type { Shift } from './time/capture-clock.ts';
import { pcapHeader } from './write-pcap.ts';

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
  readonly shifts: Shift[] = [];
  private readonly scopes: readonly Scope[];
  private readonly lengthBytes: number;
  private readonly pool: SlabPool;
  private heldSlab: Slab | undefined;
  private made: Additions | undefined = undefined;
  private finished: Stretch[] | undefined = undefined;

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
    this.scopes = slab.scopes;
    this.heldSlab = slab;
  }

  get slab(): Slab {
    if (this.heldSlab === undefined) throw new Error('the output of a batch was asked for after it was recycled');
    return this.heldSlab;
  }

  get additions(): Additions {
    this.made ??= new Additions();
    return this.made;
  }

  /** Only for a pcapng. `count` stands for the batch's end. */
  scopeAt(index: number): Scope {
    const { scopes } = this;
    let at = scopes.length - 1;
    while (scopes[at].index > index) at--;
    return scopes[at];
  }

  /** A batch without frames that goes on where this one ends. */
  emptySequel(): Batch {
    const slab = this.pool.take(0);
    slab.scopes = this.scopes.slice(-1).map((scope: Scope): Scope => ({ ...scope, index: 0 }));
    return new Batch(slab, this.pool, 0, this.epochUs, this.format, 'none');
  }

  output(): Uint8Array {
    return concat(this.stretches().map(({ bytes }: Stretch): Uint8Array => bytes));
  }

  /** The output. There are several only where a made frame needs the header of an earlier capture or section. */
  stretches(): readonly Stretch[] {
    const { slab, made, format, header } = this;
    if (this.finished !== undefined) return this.finished;
    const endAt = made === undefined ? this.compact(slab) : this.lengthBytes;
    const bytes = this.bytes.subarray(header === 'repeated' ? HeaderBytes.file : 0, endAt);
    const own = { format, hasHeader: header === 'new', bytes };
    this.finished = made === undefined ? [own] : splice(slab, own, made, (index: number) => this.restartAt(index));
    return this.finished;
  }

  recycle(): void {
    if (this.heldSlab !== undefined) this.pool.give(this.heldSlab);
    this.heldSlab = undefined;
  }

  private restartAt(index: number): Detour {
    const { format } = this;
    if (format.kind === 'pcap') return { format, header: pcapHeader(format) };
    const { littleEndian, interfaces, described } = this.scopeAt(index);
    return { format, header: sectionOf(littleEndian, interfaces.slice(0, described)) };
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
