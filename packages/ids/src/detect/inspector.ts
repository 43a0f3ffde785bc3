import type { Context } from '@snf/runtime';
import { Actions } from '../act/actions.ts';
import type { AppHook } from '../flow/app-hook.ts';
import { FlowFlag, type FlowState, peerOf, type Side, SideFlag, scanAt } from '../flow/state.ts';
import type { Stream } from '../flow/stream.ts';
import type { Datagram, Rule } from '../rules/rule.ts';
import { SCAN_STATE_WORDS, type Scanner } from '../scan/scanner.ts';
import { packetBuffer } from './buffers.ts';
import { Candidates } from './candidates.ts';
import { Matcher } from './matcher.ts';
import type { Plan, RuleSet } from './rule-set.ts';
import { StreamWindow } from './stream-window.ts';
import type { OuterRound } from './tunnels.ts';

/** Evaluates rules and carries out their actions. A round is `nominate…` calls, then `evaluate`. */
export class Inspector {
  /** The engine gives it the streams and datagrams. */
  readonly app: AppHook | undefined = undefined;
  readonly actions: Actions;
  /** The receiver will ignore this packet, so it sets no flowbit and decides nothing for its flow. */
  isStray: boolean = false;
  /** Set while the packet is a tunnel's outer one. */
  outer: OuterRound | undefined = undefined;
  private readonly rules: RuleSet;
  private readonly flow: FlowState;
  private readonly candidates: Candidates;
  private readonly matcher: Matcher = new Matcher();
  private readonly window: StreamWindow = new StreamWindow();
  private readonly freshScan: Int32Array = new Int32Array(SCAN_STATE_WORDS);
  /** What this round inspects: a packet; a chunk of a stream; bytes that stream rules see outside any stream. */
  private hasPacket: boolean = false;
  private stream: Stream | undefined = undefined;
  private loose: Uint8Array | undefined = undefined;
  private windowSide: Side | undefined = undefined;

  constructor(rules: RuleSet, flow: FlowState) {
    this.rules = rules;
    this.flow = flow;
    this.actions = new Actions(flow);
    this.candidates = new Candidates(rules.plans.length);
  }

  get drops(): boolean {
    return this.actions.drops;
  }

  beginPacket(): void {
    this.isStray = false;
    this.outer = undefined;
    this.actions.beginPacket();
    this.endRound();
  }

  nominatePacket(payload: Uint8Array | undefined): void {
    this.hasPacket = true;
    if (payload !== undefined) this.scanAlone(this.rules.packetScanner, payload);
  }

  nominateLoose(bytes: Uint8Array): void {
    this.loose = bytes;
    this.scanAlone(this.rules.streamScanner, bytes);
  }

  /** Call it first in a round, while the only candidates are the chunk's. */
  nominateChunk(ctx: Context, sender: Datagram, stream: Stream, chunk: Uint8Array): void {
    const { side } = stream;
    const { flow, rules, candidates, window } = this;
    this.stream = stream;
    rules.streamScanner.scan(chunk, flow.words, scanAt(side), candidates);
    if (rules.historyHeaders.length === 0) return;
    if (!flow.sideHas(side, SideFlag.historyDecided)) {
      const isNeeded = rules.historyHeaders.some((header) => header.matches(sender));
      flow.setSide(side, SideFlag.historyDecided | (isNeeded ? SideFlag.keepsHistory : 0));
    }
    if (flow.sideHas(side, SideFlag.keepsHistory)) {
      this.windowSide = side;
      window.open(ctx, side, chunk, flow.sideHas(side, SideFlag.startsMessage));
      for (let index = 0; index < candidates.count; index++) {
        const id = candidates.ids[index];
        if (!rules.plans[id].isLiteral && rules.plans[id].rule.header.matches(sender)) window.noteTrigger(id);
      }
      window.addTriggered(candidates);
    }
    flow.clearSide(side, SideFlag.startsMessage);
    flow.setSide(peerOf(side), SideFlag.startsMessage);
  }

  evaluate(ctx: Context, packet: Datagram, situation: number): void {
    const { candidates, rules, flow } = this;
    const untriggered = rules.untriggered[packet.protocol];
    const { count, ids } = candidates;
    candidates.sort();
    // Both lists ascend, so merging them gives the order of evaluation.
    for (let first = 0, second = 0; first < count || second < untriggered.length; ) {
      if (this.actions.passes || flow.has(FlowFlag.passed | FlowFlag.passedInDoubt)) break;
      const takesFirst = second === untriggered.length || (first < count && ids[first] < untriggered[second]);
      const id = takesFirst ? ids[first++] : untriggered[second++];
      const plan = rules.plans[id];
      if (this.applies(ctx, plan.rule, packet, situation) && this.matches(id, plan, packet)) {
        const stream = plan.inspectsStream ? this.stream : undefined;
        this.actions.carryOut(ctx, plan.rule, packet, { situation, stream, isStray: this.isStray });
      }
    }
    if (this.windowSide !== undefined) this.window.close(ctx, this.windowSide);
    this.endRound();
  }

  /** Whether these bytes of a stream, by themselves, would be dropped. A round of its own that changes nothing. */
  wouldDrop(ctx: Context, sender: Datagram, bytes: Uint8Array, situation: number): boolean {
    const { candidates, rules } = this;
    this.nominateLoose(bytes);
    for (const id of rules.untriggered[sender.protocol]) candidates.add(id);
    candidates.sort();
    const first = candidates.ids.subarray(0, candidates.count).find((id) => {
      const plan = rules.plans[id];
      if (plan.rule.action === 'alert' || !plan.inspectsStream) return false;
      return this.applies(ctx, plan.rule, sender, situation) && this.matches(id, plan, sender);
    });
    this.endRound();
    return first !== undefined && rules.plans[first].rule.action === 'drop';
  }

  private endRound(): void {
    this.candidates.clear();
    this.hasPacket = false;
    this.stream = this.loose = this.windowSide = undefined;
  }

  private scanAlone(scanner: Scanner, bytes: Uint8Array): void {
    for (let word = 0; word < SCAN_STATE_WORDS; word++) this.freshScan[word] = 0;
    scanner.scan(bytes, this.freshScan, 0, this.candidates);
  }

  private applies(ctx: Context, rule: Rule, packet: Datagram, situation: number): boolean {
    if ((rule.situation & ~situation) !== 0 || !rule.header.matches(packet)) return false;
    for (const test of rule.packetTests) if (!test(packet)) return false;
    return this.outer?.admits(rule) !== false && this.actions.allows(ctx, rule);
  }

  private matches(id: number, plan: Plan, packet: Datagram): boolean {
    const { matcher, loose } = this;
    matcher.forget();
    if (plan.inspectsStream) {
      if (this.stream !== undefined) return plan.isLiteral || this.window.matches(id, plan, matcher);
      if (loose === undefined || plan.rule.scope === 'stream') return false;
      return plan.isLiteral || matcher.matches(plan.steps, loose, 0, loose.length);
    }
    if (!this.hasPacket || plan.rule.scope === 'stream') return false;
    for (const { buffer, steps } of plan.rule.inspections) {
      if (buffer === 'payload' && plan.isLiteral) continue;
      const bytes = packetBuffer(buffer, packet);
      if (bytes === undefined || !matcher.matches(steps, bytes, 0, bytes.length)) return false;
    }
    return true;
  }
}
