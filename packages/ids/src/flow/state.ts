import type { Context, Value } from '@snf/runtime';
import { SCAN_STATE_WORDS } from '../scan/scanner.ts';

/** 0 for the flow's first sender, 1 for its peer. */
export type Side = 0 | 1;

export enum FlowFlag {
  clientIsSide1 = 1,
  knowsClient = 2,
  sawSynAck = 4,
  established = 8,
  reset = 16,
  dropped = 32,
  passed = 64,
  hasBits = 128,
  /** A pass rule matched bytes that a better copy may still replace. */
  passedInDoubt = 256,
}

export enum SideFlag {
  seen = 1,
  tracked = 2,
  holds = 4,
  historyDecided = 8,
  keepsHistory = 16,
  startsMessage = 32,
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
  hasRaised = 1 << 16,
  /** All bytes since `unseenBefore` came in order and would be held, but only their head is kept. */
  skims = 1 << 17,
  skimsWrongChecksums = 1 << 18,
  hasResume = 1 << 19,
}

/** The words of one side. Bytes before `unseenBefore` may never have been in the stream. */
export enum SideWord {
  flags,
  nextSeq,
  unseenBefore,
  acked,
  windowEnd,
  scan,
}

export const HISTORY_KEYS: readonly string[] = ['history0', 'history1'];
/** The window scale lies above the flags. */
const SCALE_SHIFT: number = 24;
const KEY: string = 'flow';
export const NOTES_KEY: string = 'notes';
const BITS_KEY: string = 'bits';
const FINGERPRINT: number = 0;
const FLAGS: number = 1;
const SIDE_WORDS: number = SideWord.scan + SCAN_STATE_WORDS;
export const SIDES: readonly Side[] = [0, 1];

const SCAN_FLAGS: number = SideFlag.historyDecided | SideFlag.keepsHistory | SideFlag.startsMessage;

export type Scan = { fingerprint: number; flags: number; words: number[]; history: Value };

export function sideAt(side: Side): number {
  return 2 + side * SIDE_WORDS;
}

export function peerOf(side: Side): Side {
  return side === 0 ? 1 : 0;
}

/** What every packet needs of its flow, kept as one small value. Flags say which other keys exist. */
export class FlowState {
  readonly words: Int32Array = new Int32Array(2 + 2 * SIDE_WORDS);
  /** Whether the rules have changed since the flow's last call. */
  hasNewRules: boolean = false;
  private readonly bytes: Uint8Array = new Uint8Array(this.words.buffer);
  private readonly fingerprint: number;

  constructor(fingerprint: number) {
    this.fingerprint = fingerprint;
  }

  load(ctx: Context): void {
    const stored = ctx.get(KEY) as Uint8Array | undefined;
    if (stored === undefined) this.words.fill(0);
    else this.bytes.set(stored);
    this.hasNewRules = stored !== undefined && this.words[FINGERPRINT] !== this.fingerprint;
    // Automaton states and rule ids mean nothing under other rules.
    if (this.hasNewRules) for (const side of SIDES) this.forgetStream(ctx, side);
    this.words[FINGERPRINT] = this.fingerprint;
  }

  save(ctx: Context): void {
    ctx.put(KEY, this.bytes);
  }

  /** For a new connection between the same ports, once its streams are cleared. */
  restart(ctx: Context): void {
    for (const key of [...HISTORY_KEYS, BITS_KEY, NOTES_KEY]) ctx.delete(key);
    this.words.fill(0, FLAGS);
  }

  /** Nothing will match across this point of the stream. */
  forgetStream(ctx: Context, side: Side): void {
    if (this.sideHas(side, SideFlag.keepsHistory)) ctx.delete(HISTORY_KEYS[side]);
    this.clearSide(side, SideFlag.historyDecided | SideFlag.keepsHistory);
    this.words.fill(0, sideAt(side) + SideWord.scan, sideAt(side) + SIDE_WORDS);
  }

  /** Whether any of these flags is set. */
  has(flags: number): boolean {
    return (this.words[FLAGS] & flags) !== 0;
  }

  set(flags: number): void {
    this.words[FLAGS] |= flags;
  }

  clear(flags: number): void {
    this.words[FLAGS] &= ~flags;
  }

  word(side: Side, word: SideWord): number {
    return this.words[sideAt(side) + word];
  }

  setWord(side: Side, word: SideWord, value: number): void {
    this.words[sideAt(side) + word] = value;
  }

  scaleOf(side: Side): number {
    return this.words[sideAt(side)] >> SCALE_SHIFT;
  }

  /** Notes a SYN and its window scale, which is -1 if it offers none. */
  noteSyn(side: Side, scale: number): void {
    this.clearSide(side, SideFlag.offersScale | (-1 << SCALE_SHIFT));
    this.setSide(side, SideFlag.sentSyn | (scale < 0 ? 0 : SideFlag.offersScale | (scale << SCALE_SHIFT)));
  }

  setClient(side: Side): void {
    this.clear(FlowFlag.clientIsSide1);
    this.set(FlowFlag.knowsClient | (side === 1 ? FlowFlag.clientIsSide1 : 0));
  }

  /** What the rules know of a stream so far. */
  saveScan(ctx: Context, side: Side): Scan {
    const at = sideAt(side);
    return {
      fingerprint: this.fingerprint,
      flags: this.words[at] & SCAN_FLAGS,
      words: [...this.words.subarray(at + SideWord.scan, at + SIDE_WORDS)],
      history: this.sideHas(side, SideFlag.keepsHistory) ? (ctx.get(HISTORY_KEYS[side]) as Value) : null,
    };
  }

  /** What they know at its start. */
  freshScan(): Scan {
    return { fingerprint: this.fingerprint, flags: 0, words: Array(SCAN_STATE_WORDS).fill(0), history: null };
  }

  restoreScan(ctx: Context, side: Side, scan: Scan): void {
    this.forgetStream(ctx, side);
    if (scan.fingerprint !== this.fingerprint) return;
    this.clearSide(side, SCAN_FLAGS);
    this.setSide(side, scan.flags);
    this.words.set(scan.words, sideAt(side) + SideWord.scan);
    if (scan.history !== null) ctx.put(HISTORY_KEYS[side], scan.history);
  }

  sideHas(side: Side, flags: number): boolean {
    return (this.words[sideAt(side)] & flags) !== 0;
  }

  setSide(side: Side, flags: number): void {
    this.words[sideAt(side)] |= flags;
  }

  clearSide(side: Side, flags: number): void {
    this.words[sideAt(side)] &= ~flags;
  }

  isClient(side: Side): boolean {
    return this.has(FlowFlag.clientIsSide1) === (side === 1);
  }

  /** Flowbits go by name, so they outlast a change of rules. */
  hasBit(ctx: Context, name: string): boolean {
    return this.has(FlowFlag.hasBits) && (ctx.get(BITS_KEY) as string[]).includes(name);
  }

  putBit(ctx: Context, name: string, isSet: boolean): void {
    if (this.hasBit(ctx, name) === isSet) return;
    const names = (ctx.get(BITS_KEY) as string[] | undefined) ?? [];
    ctx.put(BITS_KEY, isSet ? [...names, name] : names.filter((other) => other !== name));
    this.set(FlowFlag.hasBits);
  }
}
