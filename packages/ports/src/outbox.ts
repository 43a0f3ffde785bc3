import { type Batch, type BatchPool, MAX_DATAGRAM_BYTES } from './batch.ts';

/** Lays made datagrams into batches, so that a transport sends them as it does all others. */
export class Outbox {
  /** Holds the datagram that was added last. */
  batch: Batch;
  private readonly pool: BatchPool;
  private nextAt: number = 0;

  constructor(pool: BatchPool) {
    this.pool = pool;
    this.batch = this.emptyBatch();
  }

  /** Returns its index in `batch`. */
  add(header: Uint8Array, frame: Uint8Array): number {
    const sizeBytes = header.length + frame.length;
    if (this.batch.count === this.batch.offsets.length || this.nextAt + sizeBytes > this.batch.bytes.length) {
      this.pool.letGo(this.batch);
      this.batch = this.emptyBatch();
      this.nextAt = 0;
    }
    const { batch, nextAt } = this;
    const index = batch.count++;
    batch.bytes.set(header, nextAt);
    batch.bytes.set(frame, nextAt + header.length);
    batch.datagramOffsets[index] = nextAt;
    batch.offsets[index] = nextAt + header.length;
    batch.capturedLengths[index] = frame.length;
    this.nextAt += sizeBytes;
    return index;
  }

  private emptyBatch(): Batch {
    const batch = this.pool.take(0, MAX_DATAGRAM_BYTES);
    batch.count = 0;
    return batch;
  }
}
