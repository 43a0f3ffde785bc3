import { Batch, BatchPool, MAX_BATCH_BYTES, MAX_BATCH_PACKETS } from './batch.ts';
import type { PortListener } from './port.ts';

export const MAX_DATAGRAM_BYTES: number = 65_536;

/** Gathers arrivals in one large slab, and hands them on in a batch of their own size. */
export class Inbox {
  readonly slab: Batch = new Batch(MAX_BATCH_BYTES);
  readonly pool: BatchPool = new BatchPool();
  /** Where the next datagram goes in the slab. Unless `isFull`, the largest one fits. */
  nextAt: number = 0;
  private readonly listener: PortListener;

  constructor(listener: PortListener) {
    this.listener = listener;
  }

  get isFull(): boolean {
    return this.slab.count === MAX_BATCH_PACKETS || this.nextAt + MAX_DATAGRAM_BYTES > MAX_BATCH_BYTES;
  }

  /** Keeps the datagram that was put at `nextAt`, and returns its index. */
  keep(frameAt: number, endAt: number, linkType: number): number {
    const { slab } = this;
    const index = slab.count++;
    slab.datagramOffsets[index] = this.nextAt;
    slab.offsets[index] = frameAt;
    slab.capturedLengths[index] = endAt - frameAt;
    slab.linkTypes[index] = linkType;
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
