import type { StateContext, Value } from '@snf/runtime';
import { Checkpoints } from './checkpoints.ts';
import type { StreamConsumer } from './consumer.ts';
import type { Datagram } from './datagram.ts';
import { Gaps } from './gaps.ts';
import { Lane } from './lane.ts';
import { distance, Trust } from './pieces.ts';
import { Skim } from './skim.ts';
import { type Side, TcpSideFlag, type TcpState } from './state.ts';

const NEIGHBOUR_BYTES: number = 1024;
const NOT_PLAIN: number = TcpSideFlag.holds | TcpSideFlag.hasCheckpoint | TcpSideFlag.keepsStart;

/**
 * Puts one direction's bytes in order. Bytes that may turn out wrong, or not to be the first, are given at once, but
 * stay held after a checkpoint until they are acknowledged. For each packet call `begin`, and `poll` until it
 * gives nothing. `begin` may be left out while `ctx` is the same and the side has neither `holds` nor `hasResume`.
 */
export class TcpStream {
  readonly side: Side;
  private readonly lane: Lane;
  private readonly consumer: StreamConsumer;
  private readonly gaps: Gaps;
  private readonly checkpoints: Checkpoints;
  private readonly skim: Skim;

  constructor(state: TcpState, side: Side, consumer: StreamConsumer) {
    this.side = side;
    this.consumer = consumer;
    this.lane = new Lane(state, side);
    this.gaps = new Gaps(this.lane, consumer);
    this.checkpoints = new Checkpoints(this.lane, consumer, this.gaps);
    this.skim = new Skim(this.lane, consumer, this.checkpoints);
  }

  begin(ctx: StateContext): void {
    const { lane } = this;
    lane.begin(ctx);
    if (lane.has(TcpSideFlag.hasResume) && !lane.has(TcpSideFlag.holds)) this.skim.forgetResumption();
  }

  get next(): number {
    return this.lane.next;
  }

  /** The end of the last byte that was seen. */
  get highest(): number {
    const { lane } = this;
    return this.isWaiting() ? lane.held.endOf(lane.held.count - 1) : lane.next;
  }

  /** The snapshot that the consumer would be taken back to. Changes to it are kept. */
  get snapshot(): Value | undefined {
    return this.checkpoints.current?.snapshot;
  }

  /** Whether the last chunk rests on bytes that a better copy may replace. */
  isInDoubt(): boolean {
    return (this.checkpoints.current?.doubtEnd ?? null) !== null;
  }

  /** Whether the stream went on without the byte at `seq`. */
  isLate(seq: number): boolean {
    return distance(seq, this.lane.unseenBefore) > 0;
  }

  /** Whether any bytes wait behind a gap. */
  isWaiting(): boolean {
    const { lane } = this;
    return lane.has(TcpSideFlag.holds) && lane.held.indexAt(lane.next) < lane.held.count;
  }

  /** Forgets everything, and expects `seq` next. */
  start(seq: number, isGuess: boolean): void {
    const { lane } = this;
    lane.releaseAll();
    this.checkpoints.forget();
    this.gaps.forget();
    this.skim.end();
    this.skim.forgetResumption();
    lane.jump(seq);
    this.consumer.restart();
    lane.clear(TcpSideFlag.guessedStart | TcpSideFlag.keepsStart | TcpSideFlag.acknowledged);
    lane.set(TcpSideFlag.tracked | (isGuess ? TcpSideFlag.guessedStart | TcpSideFlag.keepsStart : 0));
  }

  /** The stream began before its guessed start. What is held will be given again after the earlier bytes. */
  startEarlier(seq: number): void {
    this.skim.hold();
    this.checkpoints.rewind();
    this.lane.jump(seq);
    this.consumer.restart();
    this.lane.set(TcpSideFlag.keepsStart);
  }

  /** For a consumer that can no longer do with a skim. */
  stopSkimming(): void {
    this.skim.hold();
  }

  /** Takes a segment. Returns its new bytes if they are next and need not be held; else `poll` will give them. */
  accept(sender: Datagram, seq: number, bytes: Uint8Array, trust: Trust): Uint8Array | undefined {
    const { lane, skim } = this;
    if (bytes.length === 0) return undefined;
    const headBytes = skim.headBytesFor(sender, seq, trust);
    if (headBytes > 0) return skim.take(seq, bytes, headBytes);
    skim.hold();
    const ahead = distance(this.checkpoints.current?.seq ?? lane.next, seq);
    if (((ahead + bytes.length) | 0) <= 0) return undefined;
    const fresh = ahead < 0 ? bytes.subarray(-ahead) : bytes;
    if (ahead <= 0 && trust === Trust.sure && !lane.has(NOT_PLAIN)) {
      lane.advance(fresh.length);
      return fresh;
    }
    lane.set(TcpSideFlag.holds);
    const changedAt = lane.held.add(seq - Math.min(ahead, 0), fresh, trust);
    if (changedAt !== undefined && distance(changedAt, lane.next) > 0) this.checkpoints.retract(trust);
    return undefined;
  }

  /** The next held piece, if its turn has come. A gap is given up once acknowledged, or when too much is held. */
  poll(givesUpGaps: boolean = false): Uint8Array | undefined {
    const { lane } = this;
    if (lane.has(TcpSideFlag.skims)) this.skim.endIfDue();
    return lane.has(TcpSideFlag.holds) && (givesUpGaps || !lane.isUnchanged) ? this.pollHeld(givesUpGaps) : undefined;
  }

  /** A segment that waits behind a gap, with the held bytes that adjoin it. */
  waitingAround(seq: number, length: number): Uint8Array | undefined {
    if (!this.lane.has(TcpSideFlag.holds) || distance(this.next, seq) <= 0) return undefined;
    const { held } = this.lane;
    let from = held.indexAt(seq);
    if (from === held.count || held.isHollow(from)) return undefined;
    let to = from + 1;
    const adjoins = (index: number): boolean =>
      index > 0 &&
      index < held.count &&
      held.endOf(index - 1) === held.startOf(index) &&
      !held.isHollow(index - 1) &&
      !held.isHollow(index);
    while (adjoins(from) && distance(held.startOf(from), seq) < NEIGHBOUR_BYTES) from--;
    while (adjoins(to) && distance(seq + length, held.startOf(to)) < NEIGHBOUR_BYTES) to++;
    return held.read(from, to);
  }

  /** Passes the rest of a segment that reaches the next byte, when it was not captured or need not be read. */
  stepOver(seq: number, length: number): void {
    const { lane } = this;
    const behind = distance(seq, lane.next);
    if (behind < 0 || behind >= length) return;
    this.skim.end();
    this.checkpoints.settle();
    lane.releaseAll();
    this.skipTo(seq + length);
  }

  /** Call it after a segment's captured bytes were consumed. */
  stepOverUncaptured(seq: number, capturedBytes: number, length: number): void {
    const isNext = capturedBytes < length && this.next === ((seq + capturedBytes) | 0);
    if (isNext && !this.isWaiting()) this.stepOver(seq, length);
  }

  /** If the segment goes on where the stream left a gap, has its bytes consumed there, from the snapshot of that place. */
  fillGap(seq: number, bytes: Uint8Array, consume: (chunk: Uint8Array) => void): boolean {
    return this.gaps.fill(seq, bytes, consume);
  }

  private pollHeld(givesUpGaps: boolean): Uint8Array | undefined {
    const { lane, checkpoints, consumer } = this;
    checkpoints.settleIfDue();
    if (!this.isWaiting()) return undefined;
    const { held } = lane;
    const at = held.startOf(held.indexAt(lane.next));
    if (at !== lane.next) {
      if (!givesUpGaps && !lane.isAcked(at) && !lane.holdsTooMuch()) return undefined;
      checkpoints.settle();
      this.gaps.leave(lane.next, at, consumer.save('gap'));
      this.skipTo(at);
    }
    const index = held.indexAt(at);
    const bytes = held.isHollow(index) ? undefined : held.read(index, index + 1);
    const isInDoubt = held.trustOf(index) !== Trust.sure;
    if (!lane.has(TcpSideFlag.hasCheckpoint) && (isInDoubt || lane.has(TcpSideFlag.keepsStart))) {
      checkpoints.take(at, consumer.save('checkpoint'));
    }
    lane.advance(distance(at, held.endOf(index)));
    const checkpoint = checkpoints.current;
    if (checkpoint === undefined) lane.release(1);
    else if (isInDoubt) checkpoint.doubtEnd = lane.next;
    if (bytes !== undefined) return bytes;
    this.skim.resume();
    return this.poll(givesUpGaps);
  }

  private skipTo(seq: number): void {
    const lostBytes = distance(this.next, seq);
    this.lane.clear(TcpSideFlag.guessedStart);
    this.consumer.skip(lostBytes);
    this.lane.jump(seq);
  }
}
