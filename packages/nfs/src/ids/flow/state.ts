import type { Context } from '@snf/runtime';
import { SCAN_STATE_WORDS } from '../scan/scanner.ts';

/** 0 for the flow's first sender, 1 for its peer. */
export type Side = 0 | 1;

export enum FlowFlag {
  clientIsSide1 = 1,
  sawSyn = 2,
  sawSynAck = 4,
  established = 8,
  closing = 16,
  dropped = 32,
  passed = 64,
  hasBits = 128,
}

export enum SideFlag {
  seen = 1,
  tracked = 2,
  holds = 4,
  historyDecided = 8,
  keepsHistory = 16,
  startsMessage = 32,
}

/** The words of one side. Bytes before `unseenBefore` may never have been in the stream. */
export enum SideWord {
  flags = 0,
  nextSeq = 1,
  unseenBefore = 2,
  scan = 3,
}

export const HELD_KEYS: readonly string[] = ['held0', 'held1'];
export const HISTORY_KEYS: readonly string[] = ['history0', 'history1'];
const KEY: string = 'flow';
const BITS_KEY: string = 'bits';
const FINGERPRINT: number = 0;
const FLAGS: number = 1;
const SIDE_WORDS: number = SideWord.scan + SCAN_STATE_WORDS;
const SIDES: readonly Side[] = [0, 1];

export function sideAt(side: Side): number {
  return 2 + side * SIDE_WORDS;
}

export function peerOf(side: Side): Side {
  return side === 0 ? 1 : 0;
}

/** What every packet needs of its flow, kept as one small value. Flags say which other keys exist. */
export class FlowState {
  readonly words: Int32Array = new Int32Array(2 + 2 * SIDE_WORDS);
  private readonly bytes: Uint8Array = new Uint8Array(this.words.buffer);
  private readonly fingerprint: number;

  constructor(fingerprint: number) {
    this.fingerprint = fingerprint;
  }

  load(ctx: Context): void {
    const stored = ctx.get(KEY) as Uint8Array | undefined;
    if (stored === undefined) this.words.fill(0);
    else {
      this.bytes.set(stored);
      // Automaton states and rule ids mean nothing under other rules.
      if (this.words[FINGERPRINT] !== this.fingerprint) for (const side of SIDES) this.forgetStream(ctx, side);
    }
    this.words[FINGERPRINT] = this.fingerprint;
  }

  save(ctx: Context): void {
    ctx.put(KEY, this.bytes);
  }

  /** For a new connection between the same ports. */
  restart(ctx: Context): void {
    for (const key of [...HELD_KEYS, ...HISTORY_KEYS, BITS_KEY]) ctx.delete(key);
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
