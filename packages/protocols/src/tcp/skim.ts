import type { Value } from '@snf/runtime';
import { type Checkpoints, MAX_START_BYTES } from './checkpoints.ts';
import type { Skimmer, StreamConsumer } from './consumer.ts';
import type { Datagram } from './datagram.ts';
import { Flagged, type Lane } from './lane.ts';
import { distance, Trust } from './pieces.ts';
import { TcpSideFlag } from './state.ts';

const NOT_SKIMMABLE: number =
  TcpSideFlag.holds | TcpSideFlag.hasCheckpoint | TcpSideFlag.hasGap | TcpSideFlag.acknowledged;

/**
 * Spares a stream that starts in order, without a SYN, the holding of its first bytes: just their head is kept, and the
 * rest becomes a hollow piece if the order breaks. Only bytes that no other copy can replace are skimmed.
 */
export class Skim {
  private readonly lane: Lane;
  private readonly consumer: StreamConsumer;
  private readonly checkpoints: Checkpoints;
  private readonly head: Flagged<Uint8Array>;
  /** The consumer as it stood after the skimmed bytes. */
  private readonly resumption: Flagged<Value>;

  constructor(lane: Lane, consumer: StreamConsumer, checkpoints: Checkpoints) {
    this.lane = lane;
    this.consumer = consumer;
    this.checkpoints = checkpoints;
    this.head = new Flagged(lane, 'head', TcpSideFlag.skims);
    this.resumption = new Flagged(lane, 'resume', TcpSideFlag.hasResume);
  }

  /** The size of the head if this segment can be skimmed, else 0. */
  headBytesFor(sender: Datagram, seq: number, trust: Trust): number {
    const { lane } = this;
    if (trust !== Trust.sure || !lane.has(TcpSideFlag.keepsStart) || distance(lane.next, seq) > 0) return 0;
    const { skimmer } = this.consumer;
    if (skimmer === undefined) return 0;
    const canBegin = !lane.has(NOT_SKIMMABLE) && this.skimmedBytes === 0 && seq === lane.next;
    return lane.has(TcpSideFlag.skims) || (canBegin && skimmer.maySkim(sender)) ? skimmer.headBytes : 0;
  }

  take(seq: number, bytes: Uint8Array, headBytes: number): Uint8Array | undefined {
    const { lane, skimmedBytes } = this;
    const behind = distance(seq, lane.next);
    if (behind < 0 || behind >= bytes.length) return undefined;
    const fresh = behind === 0 ? bytes : bytes.subarray(behind);
    if (skimmedBytes < headBytes) {
      const more = fresh.subarray(0, headBytes - skimmedBytes);
      const head = this.head.get();
      this.head.put(head === undefined ? more : Uint8Array.of(...head, ...more));
    }
    lane.advance(fresh.length);
    return fresh;
  }

  /** The limit is that of held bytes. */
  endIfDue(): void {
    if (this.skimmedBytes > MAX_START_BYTES) this.lane.clear(TcpSideFlag.keepsStart);
    if (!this.lane.has(TcpSideFlag.keepsStart)) this.end();
  }

  end(): void {
    this.head.delete();
  }

  forgetResumption(): void {
    this.resumption.delete();
  }

  /** Makes the skimmed bytes held ones, after a checkpoint at their start. */
  hold(): void {
    const head = this.head.get();
    if (head === undefined) return;
    const { lane, consumer } = this;
    const { held, next, unseenBefore: seq } = lane;
    const headEnd = (seq + head.length) | 0;
    held.add(seq, head, Trust.sure);
    if (headEnd !== next) held.addHollow(headEnd, distance(headEnd, next));
    lane.set(TcpSideFlag.holds);
    this.checkpoints.take(seq, (consumer.skimmer as Skimmer).start());
    this.resumption.put(consumer.save('gap'));
    this.end();
  }

  /** After the hollow piece. */
  resume(): void {
    this.consumer.restore(this.resumption.get() as Value, 'gap');
  }

  private get skimmedBytes(): number {
    return distance(this.lane.unseenBefore, this.lane.next);
  }
}
