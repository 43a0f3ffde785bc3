import type { StateContext } from '@snf/runtime';
import type { Pieces } from './pieces.ts';

/** 0 for the flow's first sender, 1 for its peer. */
export type Side = 0 | 1;

/** The bits from `1 << 8` up are the consumer's. */
export enum TcpFlowFlag {
  clientIsSide1 = 1,
  knowsClient = 2,
  sawSynAck = 4,
  established = 8,
  reset = 16,
}

/** The bits from `1 << 20` to `1 << 26` are the consumer's. */
export enum TcpSideFlag {
  seen = 1,
  tracked = 2,
  holds = 4,
  /** The consumer was given bytes of this side. */
  fed = 8,
  /** The consumer was told of this side's end. */
  ended = 16,
  sentSyn = 1 << 6,
  sentFin = 1 << 7,
  offersScale = 1 << 8,
  /** No SYN said where the stream starts, so earlier bytes may yet come. */
  guessedStart = 1 << 9,
  /** All bytes since the guessed start are still held. */
  keepsStart = 1 << 10,
  /** The receiver agrees with these sequence numbers, so `acked` and `windowEnd` count. */
  acknowledged = 1 << 11,
  sentRightChecksum = 1 << 12,
  /** Its checksums are all wrong, and its peer does not mind. */
  offloads = 1 << 13,
  hasCheckpoint = 1 << 14,
  hasGap = 1 << 15,
  /** All bytes since `unseenBefore` came in order and would be held, but only their head is kept. */
  skims = 1 << 17,
  hasResume = 1 << 19,
  /** With none of these, `poll` gives nothing. */
  keepsBytes = holds | skims,
}

/** The words of one side. Bytes before `unseenBefore` may never have been in the stream. */
export enum SideWord {
  flags,
  nextSeq,
  unseenBefore,
  acked,
  windowEnd,
}

export const SIDES: readonly Side[] = [0, 1];
/** A subclass keeps its own words after these. */
export const TCP_STATE_WORDS: number = 11;
enum Lag {
  /** Keeps `unseenBefore` comparable with sequence numbers that wrap. */
  maxBytes = 1 << 30,
}
enum Word {
  ofSide = 5,
}
/** The window scale lies above the flags. */
const SCALE_SHIFT: number = 27;

export function peerOf(side: Side): Side {
  return side === 0 ? 1 : 0;
}

/** As a property's name a text becomes the engine's one copy of it, which compares by its address. */
export function keyOf(text: string): string {
  return Object.keys({ [text]: 0 })[0];
}

/** What every packet needs of its connection, kept as one small value. Flags say which other keys exist. */
export class TcpState {
  readonly words: Int32Array;
  /** Begins the keys of all that is kept for the connection. */
  readonly prefix: string;
  /** By side: its held bytes, once this call has asked for them. */
  held: (Pieces | undefined)[] | undefined = undefined;
  private readonly key: string;
  private readonly bytes: Uint8Array;

  constructor(prefix: string, extraWords: number = 0) {
    this.prefix = prefix;
    this.key = keyOf(`${prefix}flow`);
    this.words = new Int32Array(TCP_STATE_WORDS + extraWords);
    this.bytes = new Uint8Array(this.words.buffer);
  }

  /** Returns whether the flow had a state. */
  load(ctx: StateContext): boolean {
    this.held = undefined;
    const isKnown = ctx.read(this.key, this.bytes) !== undefined;
    if (!isKnown) this.words.fill(0);
    return isKnown;
  }

  save(ctx: StateContext): void {
    ctx.put(this.key, this.bytes);
  }

  /** For a new connection between the same ports, once its streams are cleared. */
  restart(_ctx: StateContext): void {
    this.words.fill(0, 0, TCP_STATE_WORDS);
  }

  /** Whether any of these flags is set. */
  has(flags: number): boolean {
    return (this.words[0] & flags) !== 0;
  }

  set(flags: number): void {
    this.words[0] |= flags;
  }

  clear(flags: number): void {
    this.words[0] &= ~flags;
  }

  word(side: Side, word: SideWord): number {
    return this.words[1 + side * Word.ofSide + word];
  }

  setWord(side: Side, word: SideWord, value: number): void {
    this.words[1 + side * Word.ofSide + word] = value;
  }

  sideFlags(side: Side): number {
    return this.word(side, SideWord.flags);
  }

  sideHas(side: Side, flags: number): boolean {
    return (this.words[1 + side * Word.ofSide] & flags) !== 0;
  }

  eitherSideHas(flags: number): boolean {
    return ((this.words[1] | this.words[1 + Word.ofSide]) & flags) !== 0;
  }

  setSide(side: Side, flags: number): void {
    this.words[1 + side * Word.ofSide] |= flags;
  }

  clearSide(side: Side, flags: number): void {
    this.words[1 + side * Word.ofSide] &= ~flags;
  }

  /** The stream has given so many more bytes. */
  advance(side: Side, bytes: number): void {
    const next = (this.word(side, SideWord.nextSeq) + bytes) | 0;
    this.setWord(side, SideWord.nextSeq, next);
    if (((next - this.word(side, SideWord.unseenBefore)) | 0) > Lag.maxBytes) {
      this.setWord(side, SideWord.unseenBefore, next - Lag.maxBytes);
    }
  }

  /** The consumer is given a chunk of this side. */
  noteFed(side: Side): void {
    this.setWord(side, SideWord.flags, (this.sideFlags(side) | TcpSideFlag.fed) & ~TcpSideFlag.ended);
  }

  scaleOf(side: Side): number {
    return this.sideFlags(side) >> SCALE_SHIFT;
  }

  /** Notes a SYN and its window scale, which is -1 if it offers none. */
  noteSyn(side: Side, scale: number): void {
    this.clearSide(side, TcpSideFlag.offersScale | (-1 << SCALE_SHIFT));
    this.setSide(side, TcpSideFlag.sentSyn | (scale < 0 ? 0 : TcpSideFlag.offersScale | (scale << SCALE_SHIFT)));
  }

  setClient(side: Side): void {
    this.clear(TcpFlowFlag.clientIsSide1);
    this.set(TcpFlowFlag.knowsClient | (side === 1 ? TcpFlowFlag.clientIsSide1 : 0));
  }

  get isEstablished(): boolean {
    return this.has(TcpFlowFlag.established);
  }

  isClient(side: Side): boolean {
    return this.has(TcpFlowFlag.clientIsSide1) === (side === 1);
  }
}
