import type { Context } from '@snf/runtime';
import type { Header } from '../rules/header.ts';
import type { Datagram } from '../rules/rule.ts';
import { distance, Pieces, Trust } from './pieces.ts';
import { FlowFlag, type FlowState, type Scan, type Side, SideFlag, SideWord } from './state.ts';

const MAX_HELD_BYTES: number = 131_072;
const MAX_HELD_PIECES: number = 1024;
/** Of a stream's guessed start. They bound what is scanned again when earlier bytes come. */
const MAX_START_BYTES: number = 16_384;
const MAX_RESCANNED_PIECES: number = 64;
const MAX_RAISED: number = 256;
const NEIGHBOUR_BYTES: number = 1024;
/** Keeps `unseenBefore` comparable with sequence numbers that wrap. */
const MAX_LAG: number = 1 << 30;
const NOT_PLAIN: number = SideFlag.holds | SideFlag.hasCheckpoint | SideFlag.keepsStart;
const NOT_SKIMMABLE: number = SideFlag.holds | SideFlag.hasCheckpoint | SideFlag.hasGap | SideFlag.acknowledged;
const CAN_GO_BACK: number = SideFlag.hasCheckpoint | SideFlag.skims;
/** In the mark of an alert, for the end of a head that may still grow. */
const HEAD_END: string = 'head';

/** A place that the stream can go back to, with the flowbits that have changed since as they were. */
type Checkpoint = { seq: number; scan: Scan; doubtEnd: number | null; bits: [string, boolean][] };
/** Bytes that the stream went on without, and the scan as it stood before them. */
type Gap = { seq: number; end: number; scan: Scan };
/** The scan as it stood after the skimmed bytes. */
type Resume = { seq: number; scan: Scan };
type Key = 'held' | 'checkpoint' | 'gap' | 'raised' | 'head' | 'resume';

/** What the rules need of a stream's inspected bytes, should others come before them. */
export interface RescanNeeds {
  /** How far a literal that starts earlier can reach into them. */
  readonly headBytes: number;
  /** Those of the rules that need them all. */
  readonly headers: readonly Header[];
}

/**
 * Puts one direction's bytes in order. Bytes that may turn out wrong, or not to be the first, are inspected at once,
 * but stay held after a checkpoint until they are acknowledged. Where only the rules' literals count, a stream that
 * starts in order is skimmed instead: just its head is kept, and the rest becomes a hollow piece if the order breaks.
 * Call `begin` for each packet.
 */
export class Stream {
  readonly side: Side;
  private readonly flow: FlowState;
  private readonly keys: Readonly<Record<Key, string>>;
  private readonly needs: RescanNeeds;
  private ctx!: Context;
  private opened: Pieces | undefined = undefined;
  private chunkIsInHead: boolean = false;

  constructor(flow: FlowState, side: Side, needs: RescanNeeds) {
    this.flow = flow;
    this.side = side;
    this.needs = needs;
    this.keys = {
      held: `held${side}`,
      checkpoint: `checkpoint${side}`,
      gap: `gap${side}`,
      raised: `raised${side}`,
      head: `head${side}`,
      resume: `resume${side}`,
    };
  }

  begin(ctx: Context): void {
    this.ctx = ctx;
    this.opened = undefined;
    this.chunkIsInHead = false;
    if (this.flow.hasNewRules) this.holdSkimmed();
    if (!this.has(SideFlag.hasRaised | SideFlag.hasResume) || this.has(SideFlag.holds | SideFlag.skims)) return;
    this.discard('raised', SideFlag.hasRaised);
    this.discard('resume', SideFlag.hasResume);
  }

  get next(): number {
    return this.flow.word(this.side, SideWord.nextSeq);
  }

  /** The end of the last byte that was seen. */
  get highest(): number {
    return this.isWaiting() ? this.held.endOf(this.held.count - 1) : this.next;
  }

  /** Forgets everything, and expects `seq` next. */
  start(seq: number, isGuess: boolean): void {
    if (this.has(SideFlag.holds)) this.release(this.held.count);
    this.discard('checkpoint', SideFlag.hasCheckpoint);
    this.discard('gap', SideFlag.hasGap);
    this.discard('raised', SideFlag.hasRaised);
    this.discard('resume', SideFlag.hasResume);
    this.endSkim();
    this.jump(seq);
    this.flow.clearSide(this.side, SideFlag.guessedStart | SideFlag.keepsStart | SideFlag.acknowledged);
    this.flow.setSide(this.side, SideFlag.tracked | (isGuess ? SideFlag.guessedStart | SideFlag.keepsStart : 0));
  }

  /** The stream began before its guessed start. What is held will be scanned again after the earlier bytes. */
  startEarlier(seq: number): void {
    this.holdSkimmed();
    if (this.has(SideFlag.hasCheckpoint)) this.rewind();
    this.jump(seq);
    this.flow.setSide(this.side, SideFlag.keepsStart);
  }

  /** Takes a segment. Returns its new bytes if they are next and need not be held; else `poll` will give them. */
  accept(sender: Datagram, seq: number, bytes: Uint8Array, trust: Trust): Uint8Array | undefined {
    if (bytes.length === 0) return undefined;
    if (this.canSkim(sender, seq, trust)) return this.skim(seq, bytes, trust);
    this.holdSkimmed();
    const checkpoint = this.checkpoint();
    const ahead = distance(checkpoint?.seq ?? this.next, seq);
    if (((ahead + bytes.length) | 0) <= 0) return undefined;
    const fresh = ahead < 0 ? bytes.subarray(-ahead) : bytes;
    if (ahead <= 0 && trust === Trust.sure && !this.has(NOT_PLAIN)) {
      this.advance(fresh.length);
      return fresh;
    }
    this.flow.setSide(this.side, SideFlag.holds);
    const changedAt = this.held.add(seq - Math.min(ahead, 0), fresh, trust);
    if (changedAt !== undefined && distance(changedAt, this.next) > 0) this.retract(trust);
    return undefined;
  }

  /** The next held piece, if its turn has come. A gap is given up once acknowledged, or when too much is held. */
  poll(givesUpGaps: boolean = false): Uint8Array | undefined {
    if (this.has(SideFlag.skims)) this.endSkimIfDue();
    if (!this.has(SideFlag.holds)) return undefined;
    this.settleIfDue();
    if (!this.isWaiting()) return undefined;
    const { held } = this;
    const at = held.startOf(held.indexAt(this.next));
    if (at !== this.next) {
      if (!givesUpGaps && !this.isAcked(at) && !this.holdsTooMuch()) return undefined;
      this.settle();
      this.leaveGap({ seq: this.next, end: at, scan: this.scan() });
      this.flow.clearSide(this.side, SideFlag.guessedStart);
      this.jump(at);
    }
    const index = held.indexAt(at);
    const bytes = held.isHollow(index) ? undefined : held.read(index, index + 1);
    const isInDoubt = held.trustOf(index) !== Trust.sure;
    if (!this.has(SideFlag.hasCheckpoint) && (isInDoubt || this.has(SideFlag.keepsStart))) {
      const checkpoint: Checkpoint = { seq: at, scan: this.scan(), doubtEnd: null, bits: [] };
      this.ctx.put(this.keys.checkpoint, checkpoint);
      this.flow.setSide(this.side, SideFlag.hasCheckpoint);
    }
    this.advance(distance(at, held.endOf(index)));
    const checkpoint = this.checkpoint();
    if (checkpoint === undefined) this.release(1);
    else if (isInDoubt) checkpoint.doubtEnd = this.next;
    if (bytes !== undefined) return bytes;
    this.resumeScan();
    return this.poll(givesUpGaps);
  }

  /** Whether any bytes wait behind a gap. */
  isWaiting(): boolean {
    return this.has(SideFlag.holds) && this.held.indexAt(this.next) < this.held.count;
  }

  /** A segment that waits behind a gap, with the held bytes that adjoin it. */
  waitingAround(seq: number, length: number): Uint8Array | undefined {
    if (!this.has(SideFlag.holds) || distance(this.next, seq) <= 0) return undefined;
    const { held } = this;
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

  /** Passes the rest of a segment that reaches the next byte, when it was not captured or need not be inspected. */
  stepOver(seq: number, length: number): void {
    const behind = distance(seq, this.next);
    if (behind < 0 || behind >= length) return;
    this.settle();
    if (this.has(SideFlag.holds)) this.release(this.held.count);
    this.flow.clearSide(this.side, SideFlag.guessedStart);
    this.jump(seq + length);
  }

  /** If the segment goes on where the stream left a gap, inspects its bytes there with the scan of that place. */
  fillGap(seq: number, bytes: Uint8Array, inspect: (chunk: Uint8Array) => void): boolean {
    const gap = this.gap();
    if (gap === undefined) return false;
    const from = distance(seq, gap.seq);
    const chunk = bytes.subarray(from, Math.max(0, distance(seq, this.next)));
    if (from < 0 || chunk.length === 0) return false;
    const { ctx, flow, side } = this;
    const current = this.scan();
    flow.restoreScan(ctx, side, gap.scan);
    inspect(chunk);
    gap.scan = this.scan();
    gap.seq = (gap.seq + chunk.length) | 0;
    // At the stream's end it is the later scan that goes on.
    if (gap.seq !== this.next) flow.restoreScan(ctx, side, current);
    if (distance(gap.seq, gap.end) <= 0) this.discard('gap', SideFlag.hasGap);
    return true;
  }

  /** Whether the last chunk rests on bytes that a better copy may replace. */
  isInDoubt(): boolean {
    return (this.checkpoint()?.doubtEnd ?? null) !== null;
  }

  /** Call it before a match in the last chunk changes this flowbit. */
  noteBit(name: string): void {
    const bits = this.checkpoint()?.bits;
    if (bits?.every(([other]) => other !== name)) bits.push([name, this.flow.hasBit(this.ctx, name)]);
  }

  /** Whether this rule alerted when the last chunk was inspected before. Notes that it has now. */
  repeatsAlert(gid: number, sid: number): boolean {
    if (!this.has(CAN_GO_BACK | SideFlag.hasRaised)) return false;
    const raised = (this.ctx.get(this.keys.raised) as string[] | undefined) ?? [];
    const mark = `${gid}:${sid}@${this.next}`;
    if (raised.includes(mark)) return true;
    if (!this.has(CAN_GO_BACK)) return false;
    const marks = this.chunkIsInHead ? [mark, `${gid}:${sid}@${HEAD_END}`] : [mark];
    this.ctx.put(this.keys.raised, [...raised, ...marks].slice(-MAX_RAISED));
    this.flow.setSide(this.side, SideFlag.hasRaised);
    return false;
  }

  private get held(): Pieces {
    this.opened ??= new Pieces(this.ctx, this.keys.held);
    return this.opened;
  }

  private has(flags: number): boolean {
    return this.flow.sideHas(this.side, flags);
  }

  private scan(): Scan {
    return this.flow.saveScan(this.ctx, this.side);
  }

  private checkpoint(): Checkpoint | undefined {
    return this.has(SideFlag.hasCheckpoint) ? (this.ctx.get(this.keys.checkpoint) as Checkpoint) : undefined;
  }

  private gap(): Gap | undefined {
    return this.has(SideFlag.hasGap) ? (this.ctx.get(this.keys.gap) as Gap) : undefined;
  }

  /** Only the oldest gap that may still be filled is remembered. */
  private leaveGap(gap: Gap): void {
    const older = this.gap();
    if (older !== undefined && !this.isAcked(older.end)) return;
    this.ctx.put(this.keys.gap, gap);
    this.flow.setSide(this.side, SideFlag.hasGap);
  }

  private discard(key: Key, flag: SideFlag): void {
    if (this.has(flag)) this.ctx.delete(this.keys[key]);
    this.flow.clearSide(this.side, flag);
  }

  private isAcked(seq: number): boolean {
    return this.has(SideFlag.acknowledged) && distance(seq, this.flow.word(this.side, SideWord.acked)) >= 0;
  }

  private holdsTooMuch(): boolean {
    return this.held.count > MAX_HELD_PIECES || this.held.sizeBytes > MAX_HELD_BYTES;
  }

  private release(pieces: number): void {
    this.held.remove(0, pieces);
    if (this.held.count === 0) this.flow.clearSide(this.side, SideFlag.holds);
  }

  private jump(seq: number): void {
    this.flow.setWord(this.side, SideWord.nextSeq, seq);
    this.flow.setWord(this.side, SideWord.unseenBefore, seq);
    this.flow.forgetStream(this.ctx, this.side);
  }

  private advance(bytes: number): void {
    const { flow, side } = this;
    const next = (this.next + bytes) | 0;
    flow.setWord(side, SideWord.nextSeq, next);
    if (distance(flow.word(side, SideWord.unseenBefore), next) > MAX_LAG) {
      flow.setWord(side, SideWord.unseenBefore, next - MAX_LAG);
    }
  }

  private get skimmedBytes(): number {
    return distance(this.flow.word(this.side, SideWord.unseenBefore), this.next);
  }

  private get skimmedTrust(): Trust {
    return this.has(SideFlag.skimsWrongChecksums) ? Trust.wrongChecksum : Trust.sure;
  }

  /** Wrong checksums are skimmed only while there is no right one: then a receiver takes all of them or none. */
  private canSkim(sender: Datagram, seq: number, trust: Trust): boolean {
    const isDue =
      trust === Trust.sure
        ? this.has(SideFlag.keepsStart)
        : trust === Trust.wrongChecksum && !this.has(SideFlag.sentRightChecksum);
    if (!isDue || distance(this.next, seq) > 0) return false;
    if (this.has(SideFlag.skims)) return trust === this.skimmedTrust;
    if (this.has(NOT_SKIMMABLE) || this.skimmedBytes !== 0 || seq !== this.next) return false;
    for (const header of this.needs.headers) if (header.matches(sender)) return false;
    return true;
  }

  private skim(seq: number, bytes: Uint8Array, trust: Trust): Uint8Array | undefined {
    const behind = distance(seq, this.next);
    if (behind < 0 || behind >= bytes.length) return undefined;
    const fresh = behind === 0 ? bytes : bytes.subarray(behind);
    const { skimmedBytes } = this;
    this.chunkIsInHead = skimmedBytes < this.needs.headBytes;
    if (this.chunkIsInHead) {
      const more = fresh.subarray(0, this.needs.headBytes - skimmedBytes);
      this.ctx.put(this.keys.head, skimmedBytes === 0 ? more : Uint8Array.of(...this.head(), ...more));
    }
    this.flow.setSide(this.side, SideFlag.skims | (trust === Trust.sure ? 0 : SideFlag.skimsWrongChecksums));
    this.advance(fresh.length);
    return fresh;
  }

  private head(): Uint8Array {
    return this.ctx.get(this.keys.head) as Uint8Array;
  }

  /** The limits are those of held bytes. */
  private endSkimIfDue(): void {
    const { flow, side, skimmedBytes } = this;
    if (skimmedBytes > MAX_START_BYTES) flow.clearSide(side, SideFlag.keepsStart);
    if (this.skimmedTrust === Trust.sure) {
      if (!this.has(SideFlag.keepsStart)) this.endSkim();
    } else if (this.has(SideFlag.acknowledged | SideFlag.sentRightChecksum)) this.holdSkimmed();
    else if (skimmedBytes > MAX_HELD_BYTES) {
      this.endSkim();
      flow.setSide(side, SideFlag.offloads);
    }
  }

  private endSkim(): void {
    this.discard('head', SideFlag.skims | SideFlag.skimsWrongChecksums);
  }

  /** Makes the skimmed bytes held ones, after a checkpoint at their start. */
  private holdSkimmed(): void {
    if (!this.has(SideFlag.skims)) return;
    const { ctx, flow, side, keys, next, held, skimmedTrust } = this;
    const seq = flow.word(side, SideWord.unseenBefore);
    const head = this.head();
    const headEnd = (seq + head.length) | 0;
    held.add(seq, head, skimmedTrust);
    if (headEnd !== next) held.addHollow(headEnd, distance(headEnd, next), skimmedTrust);
    const doubtEnd = skimmedTrust === Trust.sure ? null : next;
    ctx.put(keys.checkpoint, { seq, scan: flow.freshScan(), doubtEnd, bits: [] } satisfies Checkpoint);
    ctx.put(keys.resume, { seq: next, scan: this.scan() } satisfies Resume);
    const raised = (ctx.get(keys.raised) as string[] | undefined)?.map((mark) => mark.replace(HEAD_END, `${headEnd}`));
    ctx.put(keys.raised, raised);
    this.endSkim();
    flow.setSide(side, SideFlag.holds | SideFlag.hasCheckpoint | SideFlag.hasResume);
  }

  /** After a hollow piece. Its scan is known only where the skimmed bytes ended. */
  private resumeScan(): void {
    const { ctx, flow, side } = this;
    const { seq, scan } = ctx.get(this.keys.resume) as Resume;
    if (seq === this.next) flow.restoreScan(ctx, side, scan);
    else flow.forgetStream(ctx, side);
  }

  private settleIfDue(): void {
    const checkpoint = this.checkpoint();
    if (checkpoint === undefined) return;
    const { flow, side, next } = this;
    const { seq, scan, doubtEnd } = checkpoint;
    if (distance(seq, next) > MAX_START_BYTES || this.held.indexAt(next) > MAX_RESCANNED_PIECES) {
      flow.clearSide(side, SideFlag.keepsStart);
    }
    const isInDoubt = doubtEnd !== null && !this.isAcked(doubtEnd);
    if ((isInDoubt || this.has(SideFlag.keepsStart)) && !this.holdsTooMuch()) return;
    this.settle();
    if (doubtEnd === null) return;
    if (!this.has(SideFlag.sentRightChecksum)) flow.setSide(side, SideFlag.offloads);
    else if (isInDoubt) {
      // Right copies can no longer replace these bytes, so they are taken for bytes that come late.
      this.leaveGap({ seq, end: next, scan });
      flow.setWord(side, SideWord.unseenBefore, next);
      flow.clear(FlowFlag.passedInDoubt);
    }
  }

  /** Lets go of the bytes that were inspected. */
  private settle(): void {
    this.flow.clearSide(this.side, SideFlag.keepsStart);
    this.endSkim();
    if (!this.has(SideFlag.hasCheckpoint)) return;
    this.discard('checkpoint', SideFlag.hasCheckpoint);
    this.release(this.held.indexAt(this.next));
  }

  private rewind(): void {
    const { ctx, flow, side } = this;
    const { seq, scan, bits } = this.checkpoint() as Checkpoint;
    flow.restoreScan(ctx, side, scan);
    flow.setWord(side, SideWord.nextSeq, seq);
    for (const [name, wasSet] of bits) flow.putBit(ctx, name, wasSet);
    flow.clear(FlowFlag.passedInDoubt);
    this.discard('checkpoint', SideFlag.hasCheckpoint);
  }

  /** Inspected bytes were wrong. In a long run the other doubtful ones go too, or each would cost a scan of it all. */
  private retract(trust: Trust): void {
    const { held } = this;
    const inspected = held.indexAt(this.next);
    this.rewind();
    if (inspected <= MAX_RESCANNED_PIECES) return;
    for (let index = inspected - 1; index >= 0; index--) if (held.trustOf(index) < trust) held.remove(index, index + 1);
  }
}
