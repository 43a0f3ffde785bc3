import type { Peer } from './peers.ts';
import type { LiveBatch } from './port.ts';

export const MAX_DATAGRAM_BYTES: number = 65_536;
const MAX_BATCH_PACKETS: number = 256;
export const MAX_BATCH_BYTES: number = 512 * 1024;
const MIN_BATCH_BYTES: number = 2048;
const BYTES_PER_SLOT: number = 128;
const MAX_FREE_BYTES: number = 8 * 1024 * 1024;

/** Whole datagrams, back to back, so that a reply is its request's own bytes. */
export class Batch implements LiveBatch {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  count: number = 0;
  readonly offsets: Int32Array;
  readonly capturedLengths: Int32Array;
  readonly wireLengths: Uint32Array;
  readonly wirePackets: Uint16Array;
  readonly stepBytes: Uint16Array;
  readonly linkTypes: Uint16Array;
  readonly timesUs: Float64Array;
  readonly epochUs: number = Math.round(performance.timeOrigin * 1000);
  readonly omitted: Uint8Array;
  readonly tenants: Int32Array;
  /** Where each tunnel header starts. */
  readonly datagramOffsets: Int32Array;
  readonly sourcePorts: Uint16Array;
  /** The ECN field of each outer IP header: as it came, and once it is released, as it is to leave. */
  readonly outerEcns: Uint8Array;
  /** Set where the release has changed a source MAC that was the same as the destination's. */
  readonly disguised: Uint8Array;
  readonly peers: (Peer | undefined)[];
  /** The listener's, and one for each send that may still read `bytes`. */
  holds: number = 0;
  /** Made once by whoever sends from this batch, so that a send allocates no callback. */
  afterSend: ((error: Error | null) => void) | undefined = undefined;
  /** Where `bytes` is in memory, once a sender has asked. */
  address: number = 0;

  constructor(sizeBytes: number) {
    const slots = Math.min(MAX_BATCH_PACKETS, sizeBytes / BYTES_PER_SLOT);
    this.bytes = new Uint8Array(sizeBytes);
    this.view = new DataView(this.bytes.buffer);
    this.offsets = new Int32Array(slots);
    this.capturedLengths = new Int32Array(slots);
    this.wireLengths = new Uint32Array(slots);
    this.wirePackets = new Uint16Array(slots).fill(1);
    this.stepBytes = new Uint16Array(slots);
    this.linkTypes = new Uint16Array(slots);
    this.timesUs = new Float64Array(slots);
    this.omitted = new Uint8Array(slots);
    this.tenants = new Int32Array(slots);
    this.datagramOffsets = new Int32Array(slots);
    this.sourcePorts = new Uint16Array(slots);
    this.outerEcns = new Uint8Array(slots);
    this.disguised = new Uint8Array(slots);
    this.peers = new Array<Peer | undefined>(slots).fill(undefined);
  }

  datagramBytes(index: number): number {
    return this.offsets[index] + this.capturedLengths[index] - this.datagramOffsets[index];
  }

  /** Notes a single packet that lies in its bytes, and returns its index. */
  add(datagramAt: number, frameAt: number, endAt: number, linkType: number): number {
    const index = this.count++;
    this.datagramOffsets[index] = datagramAt;
    this.offsets[index] = frameAt;
    this.capturedLengths[index] = this.wireLengths[index] = endAt - frameAt;
    this.wirePackets[index] = 1;
    this.stepBytes[index] = 0;
    this.linkTypes[index] = linkType;
    return index;
  }

  copyFrom(source: Batch, usedBytes: number, nowUs: number): void {
    this.bytes.set(source.bytes.subarray(0, usedBytes));
    this.count = source.count;
    for (let i = 0; i < source.count; i++) {
      this.offsets[i] = source.offsets[i];
      this.capturedLengths[i] = source.capturedLengths[i];
      this.wireLengths[i] = source.wireLengths[i];
      this.wirePackets[i] = source.wirePackets[i];
      this.stepBytes[i] = source.stepBytes[i];
      this.linkTypes[i] = source.linkTypes[i];
      this.timesUs[i] = nowUs;
      this.omitted[i] = this.disguised[i] = 0;
      this.tenants[i] = source.tenants[i];
      this.datagramOffsets[i] = source.datagramOffsets[i];
      this.sourcePorts[i] = source.sourcePorts[i];
      this.outerEcns[i] = source.outerEcns[i];
      this.peers[i] = source.peers[i];
    }
  }
}

/** Batches come in powers of two, so that one that is kept long pins little more than it holds. */
export class BatchPool {
  private readonly freeBySize: Map<number, Batch[]> = new Map();
  private freeBytes: number = 0;

  take(packets: number, usedBytes: number): Batch {
    const neededBytes = Math.max(MIN_BATCH_BYTES, usedBytes, packets * BYTES_PER_SLOT);
    const sizeBytes = 1 << (32 - Math.clz32(neededBytes - 1));
    let batch = this.freeBySize.get(sizeBytes)?.pop();
    if (batch === undefined) batch = new Batch(sizeBytes);
    else this.freeBytes -= sizeBytes;
    batch.holds = 1;
    return batch;
  }

  /** Gives up one hold. */
  letGo(batch: Batch): void {
    const sizeBytes = batch.bytes.length;
    if (--batch.holds !== 0 || this.freeBytes + sizeBytes > MAX_FREE_BYTES) return;
    this.freeBytes += sizeBytes;
    const free = this.freeBySize.get(sizeBytes);
    if (free === undefined) this.freeBySize.set(sizeBytes, [batch]);
    else free.push(batch);
  }
}

interface BatchListener {
  receive(batch: Batch): void;
}

/** Gathers arrivals in one large slab, and hands them on in a batch of their own size. */
export class Inbox {
  readonly slab: Batch;
  readonly pool: BatchPool = new BatchPool();
  /** Where the next datagram goes in the slab. Unless `isFull`, the largest one fits. */
  nextAt: number = 0;
  private readonly listener: BatchListener;

  /** The slab has `spareBytes` after MAX_BATCH_BYTES, for whoever fills it. */
  constructor(listener: BatchListener, spareBytes: number = 0) {
    this.slab = new Batch(MAX_BATCH_BYTES + spareBytes);
    this.listener = listener;
  }

  get isFull(): boolean {
    return this.slab.count === MAX_BATCH_PACKETS || this.nextAt + MAX_DATAGRAM_BYTES > MAX_BATCH_BYTES;
  }

  /** Keeps the datagram that was put at `nextAt`, and returns its index. */
  keep(frameAt: number, endAt: number, linkType: number): number {
    const index = this.slab.add(this.nextAt, frameAt, endAt, linkType);
    this.nextAt = endAt;
    return index;
  }

  deliver(): void {
    const { slab } = this;
    if (slab.count === 0) return;
    const batch = this.pool.take(slab.count, this.nextAt);
    batch.copyFrom(slab, this.nextAt, performance.now() * 1000);
    slab.count = this.nextAt = 0;
    this.listener.receive(batch);
  }
}
