import { TcpSideFlag } from '@snf/protocols';
import type { Context } from '@snf/runtime';
import type { Candidates } from '../detect/candidates.ts';
import type { RuleSet } from '../detect/rule-set.ts';
import { HISTORY_BYTES, StreamWindow } from '../detect/stream-window.ts';
import { type FlowState, type Side, SideFlag, scanAt } from '../flow/state.ts';
import type { Datagram } from '../rules/rule.ts';
import type { Hits } from './automaton.ts';
import { type Group, mayApply } from './group.ts';

/** Nominates the stream rules for a chunk, and keeps of the stream only what they can still need. */
export class StreamScan implements Hits {
  readonly window: StreamWindow = new StreamWindow();
  private readonly rules: RuleSet;
  private readonly flow: FlowState;
  private readonly candidates: Candidates;
  private readonly gateHits: Hits = { add: (id: number): void => this.addGate(id) };
  /** Given while the window is open. */
  private side: Side | undefined = undefined;
  private protocol: string | undefined = undefined;
  private keepFrom: number = 0;
  private origin: number = 0;

  constructor(rules: RuleSet, flow: FlowState, candidates: Candidates) {
    this.rules = rules;
    this.flow = flow;
    this.candidates = candidates;
  }

  /** `protocol` is the flow's application protocol, or undefined while that may yet be any. */
  nominate(ctx: Context, sender: Datagram, side: Side, chunk: Uint8Array, protocol: string | undefined): void {
    const { flow } = this;
    const group = this.rules.groups.of(sender, this.rolesOf(ctx, side));
    if (group.keepsHistory) {
      this.side = side;
      this.protocol = protocol;
      this.nominateInWindow(ctx, group, side, chunk);
    } else group.stream.scanner.scan(chunk, flow.words, scanAt(side), this.candidates);
    flow.noteMessage(side);
  }

  /** Call it once the rules have been evaluated. */
  finish(ctx: Context): void {
    if (this.side === undefined) return;
    this.window.close(ctx, this.side, this.keepFrom);
    this.flow.setSide(this.side, SideFlag.hasHistory);
    this.side = undefined;
  }

  abandon(): void {
    this.side = undefined;
  }

  /** A literal of the scanner: a trigger, or with the complement of its rule's id an opener. */
  add(id: number): void {
    const { rule, isLiteral } = this.rules.plans[id < 0 ? ~id : id];
    if (!mayApply(rule, this.protocol)) return;
    if (id < 0) this.window.noteOpener();
    else if (isLiteral) this.candidates.add(id);
    else this.window.noteTrigger(id);
  }

  private addGate(id: number): void {
    const { plan, opening } = this.rules.groups.members[id < 0 ? ~id : id];
    if (!mayApply(plan.rule, this.protocol)) return;
    if (id >= 0) this.candidates.add(id);
    else this.keepHead(this.origin, opening?.gatedBytes ?? 0);
  }

  private nominateInWindow(ctx: Context, group: Group, side: Side, chunk: Uint8Array): void {
    const { flow, window } = this;
    const { scanner, gates } = group.stream;
    const { tailBytes, headBytes } = group.keepingFor(this.protocol);
    window.open(ctx, side, chunk, flow.sideHas(side, SideFlag.startsMessage));
    scanner.scan(chunk, flow.words, scanAt(side), this);
    window.addTriggered(this.candidates);
    const { bytes, chunkAt, messageAt, end } = window;
    this.keepFrom = end - Math.min(tailBytes, HISTORY_BYTES);
    if (messageAt >= 0) {
      this.origin = messageAt;
      this.keepHead(messageAt, headBytes);
      gates.find(bytes, messageAt, end, this.gateHits);
    }
    if (window.isWhole && messageAt !== 0) {
      this.origin = 0;
      this.keepHead(0, headBytes);
      gates.find(bytes, 0, end, this.gateHits);
    }
    if (chunkAt === messageAt) return;
    // What counts from the start of a segment ends with it.
    this.origin = end;
    gates.find(bytes, chunkAt, end, this.gateHits);
  }

  private keepHead(origin: number, headBytes: number): void {
    const sizeBytes = this.window.end - origin;
    if (sizeBytes < headBytes && sizeBytes <= HISTORY_BYTES && origin < this.keepFrom) this.keepFrom = origin;
  }

  /** A scan's state holds for one group, so the directions are fixed when it begins: both, if they are only a guess. */
  private rolesOf(ctx: Context, side: Side): number {
    const { flow } = this;
    if (flow.scannedRoles(side) === 0) {
      const own = flow.isClient(side) ? SideFlag.scansClient : SideFlag.scansServer;
      if (flow.sideHas(side, SideFlag.scansClient | SideFlag.scansServer)) flow.forgetStream(ctx, side);
      const hasSyn = flow.sideHas(0, TcpSideFlag.sentSyn) || flow.sideHas(1, TcpSideFlag.sentSyn);
      const isSure = hasSyn && flow.sideHas(side, TcpSideFlag.sentRightChecksum | TcpSideFlag.offloads);
      flow.setSide(side, isSure ? own : SideFlag.scansClient | SideFlag.scansServer);
    }
    return flow.scannedRoles(side);
  }
}
