import type { Value } from '@snf/runtime';
import type { StreamConsumer } from './consumer.ts';
import type { Gaps } from './gaps.ts';
import { Flagged, type Lane } from './lane.ts';
import { distance, type Trust } from './pieces.ts';
import { SideWord, TcpSideFlag } from './state.ts';

/** Of a stream's guessed start. They bound what is given again when earlier bytes come. */
export const MAX_START_BYTES: number = 16_384;
const MAX_REPEATED_PIECES: number = 64;

type Checkpoint = { seq: number; snapshot: Value; doubtEnd: number | null };

/** The place that a stream can go back to, while bytes after it may turn out wrong, or not to be the first. */
export class Checkpoints {
  private readonly lane: Lane;
  private readonly consumer: StreamConsumer;
  private readonly gaps: Gaps;
  private readonly kept: Flagged<Checkpoint>;

  constructor(lane: Lane, consumer: StreamConsumer, gaps: Gaps) {
    this.lane = lane;
    this.consumer = consumer;
    this.gaps = gaps;
    this.kept = new Flagged(lane, 'checkpoint', TcpSideFlag.hasCheckpoint);
  }

  get current(): Checkpoint | undefined {
    return this.kept.get();
  }

  take(seq: number, snapshot: Value): void {
    this.kept.put({ seq, snapshot, doubtEnd: null });
  }

  forget(): void {
    this.kept.delete();
  }

  settleIfDue(): void {
    const checkpoint = this.kept.get();
    if (checkpoint === undefined) return;
    const { lane } = this;
    const { next } = lane;
    const { seq, snapshot, doubtEnd } = checkpoint;
    if (distance(seq, next) > MAX_START_BYTES || lane.held.indexAt(next) > MAX_REPEATED_PIECES) {
      lane.clear(TcpSideFlag.keepsStart);
    }
    const isInDoubt = doubtEnd !== null && !lane.isAcked(doubtEnd);
    if ((isInDoubt || lane.has(TcpSideFlag.keepsStart)) && !lane.holdsTooMuch()) return;
    this.settle();
    if (doubtEnd === null) return;
    if (!lane.has(TcpSideFlag.sentRightChecksum)) lane.set(TcpSideFlag.offloads);
    else if (isInDoubt) {
      // Right copies can no longer replace these bytes, so they are taken for bytes that come late.
      this.gaps.leave(seq, next, snapshot);
      lane.state.setWord(lane.side, SideWord.unseenBefore, next);
      this.consumer.keepDoubt?.();
    }
  }

  /** Lets go of the bytes that were consumed. */
  settle(): void {
    const { lane } = this;
    lane.clear(TcpSideFlag.keepsStart);
    if (!lane.has(TcpSideFlag.hasCheckpoint)) return;
    this.forget();
    lane.release(lane.held.indexAt(lane.next));
  }

  rewind(): void {
    const checkpoint = this.kept.get();
    if (checkpoint === undefined) return;
    this.lane.state.setWord(this.lane.side, SideWord.nextSeq, checkpoint.seq);
    this.forget();
    this.consumer.restore(checkpoint.snapshot, 'checkpoint');
  }

  /** Consumed bytes were wrong. In a long run the other doubtful ones go too, or each would cost a pass over it all. */
  retract(trust: Trust): void {
    const { held, next } = this.lane;
    const consumed = held.indexAt(next);
    this.rewind();
    if (consumed <= MAX_REPEATED_PIECES) return;
    for (let index = consumed - 1; index >= 0; index--) if (held.trustOf(index) < trust) held.remove(index, index + 1);
  }
}
