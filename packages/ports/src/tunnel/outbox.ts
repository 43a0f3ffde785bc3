import { copyBytes } from '@snf/packet/internal';
import { type Batch, type BatchPool, MAX_DATAGRAM_BYTES } from '../batch.ts';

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
    const index = this.reserve(header.length, frame.length);
    const { batch } = this;
    batch.bytes.set(header, batch.datagramOffsets[index]);
    batch.bytes.set(frame, batch.offsets[index]);
    return index;
  }

  /** As `add`, for a frame that follows its header already. */
  addDatagram(from: DataView, headerAt: number, frameAt: number, endAt: number): number {
    const index = this.reserve(frameAt - headerAt, endAt - frameAt);
    copyBytes(from, headerAt, this.batch.view, this.batch.datagramOffsets[index], endAt - headerAt);
    return index;
  }

  private reserve(headerBytes: number, frameBytes: number): number {
    const sizeBytes = headerBytes + frameBytes;
    if (this.batch.count === this.batch.offsets.length || this.nextAt + sizeBytes > this.batch.bytes.length) {
      this.pool.letGo(this.batch);
      this.batch = this.emptyBatch();
      this.nextAt = 0;
    }
    const { batch, nextAt } = this;
    const index = batch.count++;
    batch.datagramOffsets[index] = nextAt;
    batch.offsets[index] = nextAt + headerBytes;
    batch.capturedLengths[index] = frameBytes;
    this.nextAt += sizeBytes;
    return index;
  }

  private emptyBatch(): Batch {
    const batch = this.pool.take(0, MAX_DATAGRAM_BYTES);
    batch.count = 0;
    return batch;
  }
}
