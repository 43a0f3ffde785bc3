import { type Dialogue, type Moment, type Skimmer, type StreamConsumer, TcpSideFlag, TcpStream } from '@snf/protocols';
import type { Context, Value } from '@snf/runtime';
import type { Header } from '../rules/header.ts';
import type { Datagram } from '../rules/rule.ts';
import type { AppHook } from './app-hook.ts';
import { FlowFlag, type FlowState, type Scan, type Side, SideFlag } from './state.ts';

const MAX_RAISED: number = 256;
const CAN_GO_BACK: number = TcpSideFlag.hasCheckpoint | TcpSideFlag.skims;

/** An alert, and the chunk that raised it. */
type Raised = [gid: number, sid: number, from: number, to: number];
/** `bits` are the flowbits that have changed since, as they were. Only a checkpoint has `app`. */
type Snapshot = { scan: Scan; bits: [string, boolean][]; app: Moment | null };

/** What the rules need of a stream's inspected bytes, should others come before them. */
export interface RescanNeeds {
  /** How far a literal that starts earlier can reach into them. */
  readonly headBytes: number;
  /** Those of the rules that need them all. */
  readonly headers: readonly Header[];
}

/** The application layer, and what keeps its two directions in step. */
export interface Parsing {
  readonly hook: AppHook;
  readonly dialogue: Dialogue;
}

/** One direction of a connection, and what the rules made of it, which goes back when its bytes do. */
export class Stream implements StreamConsumer, Skimmer {
  readonly side: Side;
  readonly tcp: TcpStream;
  readonly skimmer: Skimmer = this;
  readonly headBytes: number;
  private readonly flow: FlowState;
  private readonly needs: RescanNeeds;
  private readonly parsing: Parsing;
  private readonly raisedKey: string;
  private ctx!: Context;
  private chunkBytes: number = 0;
  /** How many of the last alerts that were noted are this chunk's. */
  private chunkAlerts: number = 0;

  constructor(flow: FlowState, side: Side, needs: RescanNeeds, parsing: Parsing) {
    this.flow = flow;
    this.side = side;
    this.needs = needs;
    this.headBytes = needs.headBytes;
    this.parsing = parsing;
    this.raisedKey = `raised${side}`;
    this.tcp = new TcpStream(flow, side, this);
  }

  /** Call it for each packet, unless `ctx` is the same and the flow is plain. */
  begin(ctx: Context): void {
    if (this.ctx !== ctx) this.ctx = ctx;
    this.tcp.begin(ctx);
    if (this.flow.hasNewRules) this.tcp.stopSkimming();
    if (this.has(SideFlag.hasRaised) && !this.has(TcpSideFlag.holds | TcpSideFlag.skims)) this.forgetAlerts();
  }

  /** The stream has just given so many bytes; 0 for a round that will not come again. */
  beginChunk(sizeBytes: number): void {
    this.chunkBytes = sizeBytes;
    this.chunkAlerts = 0;
  }

  /** The application layer as it stood at the checkpoint. */
  get moment(): Moment | undefined {
    return this.snapshot?.app ?? undefined;
  }

  /** Whether the last chunk rests on bytes that a better copy may replace. */
  isInDoubt(): boolean {
    return this.tcp.isInDoubt();
  }

  /** Call it before a match in the last chunk changes this flowbit. */
  noteBit(name: string): void {
    const bits = this.snapshot?.bits;
    if (bits?.every(([other]) => other !== name)) bits.push([name, this.flow.hasBit(this.ctx, name)]);
  }

  /** Whether this rule alerted when any of the last chunk's bytes were inspected before. Notes that it has now. */
  repeatsAlert(gid: number, sid: number): boolean {
    if (this.chunkBytes === 0 || !this.has(CAN_GO_BACK | SideFlag.hasRaised)) return false;
    const raised = this.raised();
    const to = this.tcp.next;
    const from = (to - this.chunkBytes) | 0;
    const isSame = (old: Raised, index: number): boolean =>
      index < raised.length - this.chunkAlerts &&
      old[0] === gid &&
      old[1] === sid &&
      ((to - old[2]) | 0) > 0 &&
      ((old[3] - from) | 0) > 0;
    if (raised.some(isSame)) return true;
    if (!this.has(CAN_GO_BACK)) return false;
    this.chunkAlerts++;
    this.ctx.put(this.raisedKey, [...raised, [gid, sid, from, to]].slice(-MAX_RAISED));
    this.flow.setSide(this.side, SideFlag.hasRaised);
    return false;
  }

  forgetAlerts(): void {
    if (this.has(SideFlag.hasRaised)) this.ctx.delete(this.raisedKey);
    this.flow.clearSide(this.side, SideFlag.hasRaised);
  }

  save(purpose: 'checkpoint' | 'gap'): Snapshot {
    const app = purpose === 'checkpoint' ? this.parsing.dialogue.save(this.side) : undefined;
    return { scan: this.flow.saveScan(this.ctx, this.side), bits: [], app: app ?? null };
  }

  restore(snapshot: Value, purpose: 'checkpoint' | 'gap'): void {
    const { ctx, flow, side } = this;
    const { scan, bits, app } = snapshot as Snapshot;
    flow.restoreScan(ctx, side, scan);
    if (purpose === 'gap') return;
    for (const [name, wasSet] of bits) flow.putBit(ctx, name, wasSet);
    flow.clear(FlowFlag.passedInDoubt);
    if (app !== null) this.parsing.dialogue.restore(side, app);
  }

  skip(lostBytes: number): void {
    this.flow.forgetStream(this.ctx, this.side);
    if (this.flow.has(FlowFlag.dropped | FlowFlag.passed)) return;
    this.flow.keepStart(this.ctx, this.side);
    this.parsing.hook.gap(this.ctx, this.side, lostBytes);
  }

  restart(): void {
    this.flow.forgetStream(this.ctx, this.side);
    this.parsing.dialogue.restart(this.side);
  }

  keepDoubt(): void {
    this.flow.clear(FlowFlag.passedInDoubt);
  }

  maySkim(sender: Datagram): boolean {
    return !this.parsing.hook.hasRules && !this.needs.headers.some((header) => header.matches(sender));
  }

  start(): Snapshot {
    return { scan: this.flow.freshScan(), bits: [], app: null };
  }

  private get snapshot(): Snapshot | undefined {
    return this.tcp.snapshot as Snapshot | undefined;
  }

  private raised(): Raised[] {
    return (this.ctx.get(this.raisedKey) as Raised[] | undefined) ?? [];
  }

  private has(flags: number): boolean {
    return this.flow.sideHas(this.side, flags);
  }
}
