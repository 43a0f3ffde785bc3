import type { StateContext, Value } from '@snf/runtime';
import { distance, Pieces } from './pieces.ts';
import { keyOf, type Side, SideWord, TcpSideFlag, type TcpState } from './state.ts';

/** Not the consumer's. */
const OWN_FLAGS: number = (1 << 20) - 1;
const MAX_HELD_BYTES: number = 131_072;
const MAX_HELD_PIECES: number = 1024;

/** One direction's numbers, flags and held bytes. */
export class Lane {
  ctx!: StateContext;
  readonly state: TcpState;
  readonly side: Side;
  private readonly heldKey: string;
  /** As they were before this packet. */
  private oldFlags: number = 0;
  private oldAcked: number = 0;

  constructor(state: TcpState, side: Side) {
    this.state = state;
    this.side = side;
    this.heldKey = this.keyOf('held');
  }

  begin(ctx: StateContext): void {
    if (this.ctx !== ctx) this.ctx = ctx;
    this.oldFlags = this.state.sideFlags(this.side) & OWN_FLAGS;
    this.oldAcked = this.state.word(this.side, SideWord.acked);
  }

  /** Whether this packet has left alone all that the held bytes wait for. */
  get isUnchanged(): boolean {
    const { state, side } = this;
    return (
      state.held?.[side] === undefined &&
      this.oldFlags === (state.sideFlags(side) & OWN_FLAGS) &&
      this.oldAcked === state.word(side, SideWord.acked)
    );
  }

  get next(): number {
    return this.state.word(this.side, SideWord.nextSeq);
  }

  get unseenBefore(): number {
    return this.state.word(this.side, SideWord.unseenBefore);
  }

  get held(): Pieces {
    const { state, side } = this;
    state.held ??= [undefined, undefined];
    state.held[side] ??= new Pieces(this.ctx, this.heldKey);
    return state.held[side];
  }

  keyOf(name: string): string {
    return keyOf(`${this.state.prefix}${name}${this.side}`);
  }

  has(flags: number): boolean {
    return this.state.sideHas(this.side, flags);
  }

  set(flags: number): void {
    this.state.setSide(this.side, flags);
  }

  clear(flags: number): void {
    this.state.clearSide(this.side, flags);
  }

  isAcked(seq: number): boolean {
    return this.has(TcpSideFlag.acknowledged) && distance(seq, this.state.word(this.side, SideWord.acked)) >= 0;
  }

  holdsTooMuch(): boolean {
    return this.held.count > MAX_HELD_PIECES || this.held.sizeBytes > MAX_HELD_BYTES;
  }

  release(pieces: number): void {
    this.held.remove(0, pieces);
    if (this.held.count === 0) this.clear(TcpSideFlag.holds);
  }

  releaseAll(): void {
    if (this.has(TcpSideFlag.holds)) this.release(this.held.count);
  }

  jump(seq: number): void {
    this.state.setWord(this.side, SideWord.nextSeq, seq);
    this.state.setWord(this.side, SideWord.unseenBefore, seq);
    this.oldFlags = 0;
  }

  advance(bytes: number): void {
    this.state.advance(this.side, bytes);
  }
}

/** A value that few streams have. A flag says whether it is there, which saves looking for it. */
export class Flagged<Kept extends Value> {
  private readonly lane: Lane;
  private readonly key: string;
  private readonly flag: number;

  constructor(lane: Lane, name: string, flag: number) {
    this.lane = lane;
    this.key = lane.keyOf(name);
    this.flag = flag;
  }

  get(): Kept | undefined {
    return this.lane.has(this.flag) ? (this.lane.ctx.get(this.key) as Kept) : undefined;
  }

  put(value: Kept): void {
    this.lane.ctx.put(this.key, value);
    this.lane.set(this.flag);
  }

  delete(): void {
    if (this.lane.has(this.flag)) this.lane.ctx.delete(this.key);
    this.lane.clear(this.flag);
  }
}
