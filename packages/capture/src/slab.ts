import type { HashedPacket, Scope } from './pcapng-blocks.ts';

/** How much of the input one batch covers, unless a single record is larger. */
export const BATCH_BYTES: number = 256 * 1024;
const SMALLEST_SLAB_BYTES: number = 4096;
const MAX_POOLED_BYTES: number = 64 * 1024 * 1024;

export function doubled<T extends Int32Array | Uint32Array | Uint16Array | Uint8Array | Float64Array>(array: T): T {
  const larger = new (array.constructor as new (length: number) => T)(array.length * 2);
  larger.set(array);
  return larger;
}

/** The reusable memory of one batch: a stretch of the file, and where the frames lie in it. */
export class Slab {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  count: number = 0;
  recordStarts: Int32Array;
  recordEnds: Int32Array;
  offsets: Int32Array;
  capturedLengths: Int32Array;
  wireLengths: Uint32Array;
  linkTypes: Uint16Array;
  timesUs: Float64Array;
  omitted: Uint8Array;
  readonly hashed: HashedPacket[] = [];
  /** Of a pcapng, in order. Each use of the slab has a new array. */
  scopes: Scope[] = [];

  constructor(sizeBytes: number) {
    const frames = Math.min(sizeBytes, BATCH_BYTES) / 256;
    this.bytes = new Uint8Array(sizeBytes);
    this.view = new DataView(this.bytes.buffer);
    this.recordStarts = new Int32Array(frames);
    this.recordEnds = new Int32Array(frames);
    this.offsets = new Int32Array(frames);
    this.capturedLengths = new Int32Array(frames);
    this.wireLengths = new Uint32Array(frames);
    this.linkTypes = new Uint16Array(frames);
    this.timesUs = new Float64Array(frames);
    this.omitted = new Uint8Array(frames);
  }

  /** Adds a frame and returns its index. The caller stores the time: a double passed here might be boxed. */
  add(start: number, end: number, offset: number, captured: number, wire: number, linkType: number): number {
    const index = this.count++;
    if (index === this.offsets.length) this.grow();
    this.recordStarts[index] = start;
    this.recordEnds[index] = end;
    this.offsets[index] = offset;
    this.capturedLengths[index] = captured;
    this.wireLengths[index] = Math.max(wire, captured);
    this.linkTypes[index] = linkType;
    return index;
  }

  private grow(): void {
    this.recordStarts = doubled(this.recordStarts);
    this.recordEnds = doubled(this.recordEnds);
    this.offsets = doubled(this.offsets);
    this.capturedLengths = doubled(this.capturedLengths);
    this.wireLengths = doubled(this.wireLengths);
    this.linkTypes = doubled(this.linkTypes);
    this.timesUs = doubled(this.timesUs);
    this.omitted = doubled(this.omitted);
  }
}

/** Free slabs by size, in powers of two, so that a pipe's small batches do not each hold a large one. */
export class SlabPool {
  private readonly free: Map<number, Slab[]> = new Map();
  private pooledBytes: number = 0;

  take(leastBytes: number): Slab {
    let sizeBytes = SMALLEST_SLAB_BYTES;
    while (sizeBytes < leastBytes) sizeBytes *= 2;
    const slab = this.free.get(sizeBytes)?.pop();
    if (slab === undefined) return new Slab(sizeBytes);
    this.pooledBytes -= sizeBytes;
    slab.omitted.fill(0);
    slab.count = 0;
    slab.hashed.length = 0;
    slab.scopes = [];
    return slab;
  }

  give(slab: Slab): void {
    const sizeBytes = slab.bytes.length;
    if (this.pooledBytes + sizeBytes > MAX_POOLED_BYTES) return;
    this.pooledBytes += sizeBytes;
    const slabs = this.free.get(sizeBytes);
    if (slabs === undefined) this.free.set(sizeBytes, [slab]);
    else slabs.push(slab);
  }
}
