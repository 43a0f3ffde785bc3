import type { Context } from '@snf/runtime';
import { Actions } from '../act/actions.ts';
import type { Ready } from '../app/judge.ts';
import { AppLayer } from '../app/layer.ts';
import { SETTLED } from '../app/parts.ts';
import { FlowFlag, type FlowState } from '../flow/state.ts';
import type { Stream } from '../flow/stream.ts';
import { isAppBuffer } from '../rules/buffer-names.ts';
import type { Datagram, Rule } from '../rules/rule.ts';
import { actsOnEveryMatch } from '../rules/shared-keywords.ts';
import { EITHER_ROLE } from '../scan/groups.ts';
import { StreamScan } from '../scan/stream-scan.ts';
import { inspectPacket } from './buffers.ts';
import { Candidates } from './candidates.ts';
import { Conditions } from './conditions.ts';
import { Matcher } from './matcher.ts';
import type { Plan, RuleSet } from './rule-set.ts';
import type { OuterRound } from './tunnels.ts';

/** Evaluates rules and carries out their actions. A round is `nominate…` calls, then `evaluate`. */
export class Inspector {
  /** The engine gives it the streams and datagrams. */
  readonly app: AppLayer;
  readonly actions: Actions;
  /** The receiver will ignore this packet, so it sets no flowbit and decides nothing for its flow. */
  isStray: boolean = false;
  /** Set while the packet is a tunnel's outer one. */
  outer: OuterRound | undefined = undefined;
  private readonly rules: RuleSet;
  private readonly flow: FlowState;
  private readonly candidates: Candidates;
  private readonly conditions: Conditions;
  private readonly matcher: Matcher = new Matcher();
  private readonly streamScan: StreamScan;
  /** What this round inspects: a packet; a chunk of a stream; bytes that stream rules see outside any stream. */
  private hasPacket: boolean = false;
  private stream: Stream | undefined = undefined;
  private loose: Uint8Array | undefined = undefined;
  private payload: Uint8Array | undefined = undefined;

  constructor(rules: RuleSet, flow: FlowState) {
    this.rules = rules;
    this.flow = flow;
    this.actions = new Actions(flow);
    this.app = new AppLayer(rules.app, flow, (ctx, sender, stream, situation) => {
      this.actOnMessages(ctx, sender, situation, stream, 'all');
      this.app.finish();
    });
    this.conditions = new Conditions(flow, this.app, this.actions);
    this.candidates = new Candidates(rules.plans.length);
    this.streamScan = new StreamScan(rules, flow, this.candidates);
  }

  get drops(): boolean {
    return this.actions.drops;
  }

  beginPacket(): void {
    this.isStray = false;
    this.outer = undefined;
    this.actions.beginPacket();
    this.app.abandon();
    this.endRound();
  }

  nominatePacket(payload: Uint8Array | undefined): void {
    this.hasPacket = true;
    this.payload = payload;
  }

  nominateLoose(bytes: Uint8Array): void {
    this.loose = bytes;
  }

  /** Call it once the application layer has had the chunk. */
  nominateChunk(ctx: Context, sender: Datagram, stream: Stream, chunk: Uint8Array): void {
    const { identity, left } = this.app;
    const { protocol } = identity;
    const isSettled = identity.isDecided && left === undefined && protocol !== 'http2';
    this.stream = stream;
    this.streamScan.nominate(ctx, sender, stream.side, chunk, isSettled ? protocol : undefined);
  }

  evaluate(ctx: Context, packet: Datagram, given: number): void {
    const { app } = this;
    const situation = app.hasTurned === true ? given ^ EITHER_ROLE : given;
    const untriggered = this.nominateAlone(packet, situation);
    if (this.candidates.count + untriggered.length > 0 || app.isInRound === true) {
      this.evaluateRules(ctx, packet, situation, untriggered);
    }
    this.streamScan.finish(ctx);
    app.finish();
    this.endRound();
  }

  /** Rules that change flowbits, pass or drop come before the application's rules, and the others after. */
  private evaluateRules(ctx: Context, packet: Datagram, situation: number, untriggered: readonly number[]): void {
    const { candidates, rules, app, stream } = this;
    const { count, ids } = candidates;
    let hasMessages = app.judge.ready.length > 0;
    if (app.early.length > 0) this.evaluateEarly(ctx, packet, situation);
    if (hasMessages) this.actOnMessages(ctx, packet, situation, stream, 'passes');
    candidates.sort();
    // Both lists ascend, so merging them gives the order of evaluation.
    for (let first = 0, second = 0; first < count || second < untriggered.length; ) {
      const takesFirst = second === untriggered.length || (first < count && ids[first] < untriggered[second]);
      const id = takesFirst ? ids[first++] : untriggered[second++];
      if (hasMessages && id >= rules.firstPlain) {
        this.actOnMessages(ctx, packet, situation, stream, 'all');
        hasMessages = false;
      }
      if (this.hasPassed()) break;
      const plan = rules.plans[id];
      if (plan.awaitsProtocol && !app.hasRecognised) continue;
      if (this.applies(ctx, plan.rule, packet, situation) && this.matches(id, plan, packet)) {
        this.carryOut(ctx, plan.rule, packet, situation, plan.inspectsStream || plan.isOfProtocol ? stream : undefined);
      }
    }
    if (hasMessages) this.actOnMessages(ctx, packet, situation, stream, 'all');
  }

  /** Whether these bytes of a stream, by themselves, would be dropped. A round of its own that changes nothing. */
  wouldDrop(ctx: Context, sender: Datagram, bytes: Uint8Array, situation: number): boolean {
    const { candidates, rules } = this;
    this.nominateLoose(bytes);
    for (const id of this.nominateAlone(sender, situation)) candidates.add(id);
    candidates.sort();
    const first = candidates.ids.subarray(0, candidates.count).find((id) => {
      const plan = rules.plans[id];
      if (plan.rule.action === 'alert' || !plan.inspectsStream || !actsOnEveryMatch(plan.rule)) return false;
      return this.applies(ctx, plan.rule, sender, situation) && this.matches(id, plan, sender);
    });
    this.endRound();
    return first !== undefined && rules.plans[first].rule.action === 'drop';
  }

  private endRound(): void {
    this.candidates.clear();
    this.hasPacket = false;
    this.stream = this.loose = this.payload = undefined;
    this.streamScan.abandon();
  }

  /** Scans what the round has outside a stream. Returns the rules that need no nomination. */
  private nominateAlone(packet: Datagram, situation: number): readonly number[] {
    const { payload, loose, candidates } = this;
    const group = this.rules.groups.of(packet, situation);
    if (loose !== undefined) (loose === payload ? group.all : group.loose).findAlone(loose, candidates);
    if (payload !== undefined && payload !== loose && group.hasPacketTriggers === true)
      group.packet.findAlone(payload, candidates);
    return group.untriggered;
  }

  private applies(ctx: Context, rule: Rule, packet: Datagram, situation: number): boolean {
    return this.conditions.hold(ctx, rule, packet, situation) && this.outer?.admits(rule) !== false;
  }

  private hasPassed(): boolean {
    return this.actions.passes || this.flow.has(FlowFlag.passed | FlowFlag.passedInDoubt);
  }

  private carryOut(ctx: Context, rule: Rule, packet: Datagram, situation: number, stream: Stream | undefined): void {
    const app = this.app.matchOf(ctx, this.conditions.sideOf(situation));
    this.actions.carryOut(ctx, rule, packet, { situation, stream, isStray: this.isStray, app });
  }

  /** Shows the rules that ask for a protocol the bytes that came before it was known. */
  private evaluateEarly(ctx: Context, packet: Datagram, given: number): void {
    const { rules, app, matcher, conditions } = this;
    for (const [side, bytes] of app.early) {
      const isOwn = side === conditions.sideOf(given);
      const sender = isOwn ? packet : app.packetOf(side);
      const situation = isOwn ? given : given ^ EITHER_ROLE;
      const group = rules.groups.of(sender, situation);
      const ids = new Set(group.untriggered);
      group.loose.findAlone(bytes, ids);
      for (const id of Int32Array.from(ids).sort()) {
        const { rule, steps, inspectsStream, isOfProtocol } = rules.plans[id];
        // Those whose ports fit have seen these bytes.
        const isNew = isOfProtocol || (rule.services.length > 0 && !rule.header.matches(sender));
        if (!inspectsStream || !isNew || this.hasPassed() || !conditions.hold(ctx, rule, sender, situation)) continue;
        matcher.forget();
        if (matcher.matches(steps, bytes, 0, bytes.length)) this.carryOut(ctx, rule, sender, situation, this.stream);
      }
    }
  }

  /** A pass rule goes before all others, unless its transaction follows another in this packet. */
  private actOnMessages(
    ctx: Context,
    packet: Datagram,
    given: number,
    stream: Stream | undefined,
    which: 'passes' | 'all',
  ): void {
    const { app, conditions } = this;
    const isDue = ({ plan, subject }: Ready): boolean =>
      which === 'all' || (plan.rule.action === 'pass' && subject.id === app.judge.firstId);
    for (const ready of app.judge.ready) {
      const { plan, mark, subject, side } = ready;
      if (mark[1] === SETTLED || !isDue(ready) || this.hasPassed()) continue;
      const isOwn = side === conditions.sideOf(given);
      const sender = isOwn ? packet : app.packetOf(side);
      const situation = isOwn ? given : given ^ EITHER_ROLE;
      if (!conditions.holdBesideHeader(ctx, plan.rule, sender, situation) || !this.hasHeaders(plan.rule, sender))
        continue;
      mark[1] = SETTLED;
      const match = { protocol: subject.protocol, describe: () => subject.describe() };
      this.actions.carryOut(ctx, plan.rule, sender, { situation, stream, app: match });
    }
  }

  /** Whether the packet meets the rule's inspections of IP and transport headers. */
  private hasHeaders({ inspections }: Rule, packet: Datagram): boolean {
    return inspections.every(
      (one) => one.buffer === 'payload' || isAppBuffer(one.buffer) || inspectPacket(this.matcher, one, packet),
    );
  }

  private matches(id: number, plan: Plan, packet: Datagram): boolean {
    const { matcher, loose } = this;
    matcher.forget();
    if (plan.inspectsStream) {
      if (this.stream !== undefined) return plan.isLiteral || this.streamScan.window.matches(id, plan, matcher);
      if (loose === undefined || plan.rule.scope === 'stream') return false;
      return plan.isLiteral || matcher.matches(plan.steps, loose, 0, loose.length);
    }
    if (!this.hasPacket || plan.rule.scope === 'stream') return false;
    for (const inspection of plan.rule.inspections) {
      if (inspection.buffer === 'payload' && plan.isLiteral) continue;
      if (!inspectPacket(matcher, inspection, packet)) return false;
    }
    return true;
  }
}
