import { peerOf, SIDES, type Side, SideWord, TCP_STATE_WORDS, TcpSideFlag, TcpState } from '@snf/protocols';
import type { Context, StateContext, Value } from '@snf/runtime';
import { Situation } from '../rules/rule.ts';
import { SCAN_STATE_WORDS } from '../scan/scanner.ts';

export { peerOf, SIDES, type Side } from '@snf/protocols';

/** The bits from `1 << 16` up hold the application protocol. */
export enum FlowFlag {
  dropped = 1 << 8,
  passed = 1 << 9,
  decided = dropped | passed,
  hasBits = 1 << 10,
  /** A pass rule matched bytes that a better copy may still replace. */
  passedInDoubt = 1 << 11,
}

export enum SideFlag {
  hasHistory = 1 << 21,
  startsMessage = 1 << 22,
  hasRaised = 1 << 23,
  /** The roles whose rules the scan is for. */
  scansClient = 1 << 24,
  scansServer = 1 << 25,
}

export const HISTORY_KEYS: readonly string[] = ['history0', 'history1'];
export const NOTES_KEY: string = 'notes';
const START_KEYS: readonly string[] = ['start0', 'start1'];
const BITS_KEY: string = 'bits';
const FINGERPRINT: number = TCP_STATE_WORDS;
const UNDER_WAY: number = SideFlag.hasHistory | SideFlag.scansClient | SideFlag.scansServer;
const SCAN_FLAGS: number = UNDER_WAY | SideFlag.startsMessage;

/** What the stream rules know of one direction. */
export type Scan = { fingerprint: number; flags: number; words: number[]; history: Value };

/** Where in `words` a side's scanner keeps its state. */
export function scanAt(side: Side): number {
  return FINGERPRINT + 1 + side * SCAN_STATE_WORDS;
}

/** A connection's state, with what the rules know of it. */
export class FlowState extends TcpState {
  /** Whether the rules have changed since the flow's last call. */
  hasNewRules: boolean = false;
  readonly fingerprint: number;

  constructor(fingerprint: number) {
    super('', 1 + 2 * SCAN_STATE_WORDS);
    this.fingerprint = fingerprint;
  }

  open(ctx: StateContext): void {
    const { words, fingerprint } = this;
    this.hasNewRules = this.load(ctx) && words[FINGERPRINT] !== fingerprint;
    // Automaton states and rule ids mean nothing under other rules.
    if (this.hasNewRules === true) for (const side of SIDES) this.forgetStream(ctx, side);
    words[FINGERPRINT] = fingerprint;
  }

  /** Whether its streams have nothing to take up from earlier packets. */
  get isPlain(): boolean {
    return (
      this.hasNewRules === false && !this.eitherSideHas(TcpSideFlag.holds | TcpSideFlag.hasResume | SideFlag.hasRaised)
    );
  }

  override restart(ctx: StateContext): void {
    for (const key of [...HISTORY_KEYS, ...START_KEYS, BITS_KEY, NOTES_KEY]) ctx.delete(key);
    super.restart(ctx);
  }

  /** The next sequence number less the first, so the SYN counts. NaN outside TCP. */
  streamSize(ctx: Context, side: Side): number {
    if (!this.sideHas(side, TcpSideFlag.tracked)) return Number.NaN;
    return (this.word(side, SideWord.nextSeq) - this.startOf(ctx, side) + 1) >>> 0;
  }

  /** Call it before a gap, after which the words no longer tell where the stream began. */
  keepStart(ctx: Context, side: Side): void {
    ctx.put(START_KEYS[side], this.startOf(ctx, side));
  }

  private startOf(ctx: Context, side: Side): number {
    return (ctx.get(START_KEYS[side]) as number | undefined) ?? this.word(side, SideWord.unseenBefore);
  }

  /** As `Situation` bits: the roles that the side's scan is for; 0 if it has not begun, or not for its present role. */
  scannedRoles(side: Side): number {
    const flags = this.sideFlags(side);
    if ((flags & (this.isClient(side) ? SideFlag.scansClient : SideFlag.scansServer)) === 0) return 0;
    return (
      (flags & SideFlag.scansClient ? Situation.toServer : 0) | (flags & SideFlag.scansServer ? Situation.toClient : 0)
    );
  }

  /** This side has sent, so its peer's next bytes start a message. */
  noteMessage(side: Side): void {
    this.clearSide(side, SideFlag.startsMessage);
    this.setSide(peerOf(side), SideFlag.startsMessage);
  }

  /** Nothing will match across this point of the stream. */
  forgetStream(ctx: StateContext, side: Side): void {
    if (this.sideHas(side, SideFlag.hasHistory)) ctx.delete(HISTORY_KEYS[side]);
    this.clearSide(side, UNDER_WAY);
    for (let word = 0; word < SCAN_STATE_WORDS; word++) this.words[scanAt(side) + word] = 0;
  }

  saveScan(ctx: Context, side: Side): Scan {
    return {
      fingerprint: this.fingerprint,
      flags: this.sideFlags(side) & SCAN_FLAGS,
      words: [...this.words.subarray(scanAt(side), scanAt(side) + SCAN_STATE_WORDS)],
      history: this.sideHas(side, SideFlag.hasHistory) ? (ctx.get(HISTORY_KEYS[side]) as Value) : null,
    };
  }

  /** That of a stream's start. */
  freshScan(): Scan {
    return { fingerprint: this.fingerprint, flags: 0, words: Array(SCAN_STATE_WORDS).fill(0), history: null };
  }

  restoreScan(ctx: Context, side: Side, scan: Scan): void {
    this.forgetStream(ctx, side);
    if (scan.fingerprint !== this.fingerprint) return;
    this.clearSide(side, SCAN_FLAGS);
    this.setSide(side, scan.flags);
    this.words.set(scan.words, scanAt(side));
    if (scan.history !== null) ctx.put(HISTORY_KEYS[side], scan.history);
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
