import type { Value } from '@snf/runtime';
import type { StreamConsumer } from './consumer.ts';
import { Flagged, type Lane } from './lane.ts';
import { distance } from './pieces.ts';
import { TcpSideFlag } from './state.ts';

/** Bytes that the stream went on without, and the consumer as it stood before them. */
type Gap = { seq: number; end: number; snapshot: Value };

/** Remembers the oldest gap that may still be filled, so that late bytes continue the text before it. */
export class Gaps {
  private readonly lane: Lane;
  private readonly consumer: StreamConsumer;
  private readonly kept: Flagged<Gap>;

  constructor(lane: Lane, consumer: StreamConsumer) {
    this.lane = lane;
    this.consumer = consumer;
    this.kept = new Flagged(lane, 'gap', TcpSideFlag.hasGap);
  }

  leave(seq: number, end: number, snapshot: Value): void {
    const older = this.kept.get();
    if (older === undefined || this.lane.isAcked(older.end)) this.kept.put({ seq, end, snapshot });
  }

  forget(): void {
    this.kept.delete();
  }

  fill(seq: number, bytes: Uint8Array, consume: (chunk: Uint8Array) => void): boolean {
    const { lane, consumer } = this;
    const gap = this.kept.get();
    if (gap === undefined) return false;
    const from = distance(seq, gap.seq);
    const chunk = bytes.subarray(from, Math.max(0, distance(seq, lane.next)));
    if (from < 0 || chunk.length === 0) return false;
    const current = consumer.save('gap');
    consumer.restore(gap.snapshot, 'gap');
    consume(chunk);
    gap.snapshot = consumer.save('gap');
    gap.seq = (gap.seq + chunk.length) | 0;
    // At the stream's end it is the later snapshot that goes on.
    if (gap.seq !== lane.next) consumer.restore(current, 'gap');
    if (distance(gap.seq, gap.end) <= 0) this.forget();
    return true;
  }
}
