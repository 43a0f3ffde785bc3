import { type Context, formatAddress, type Value } from '@snf/runtime';
import { eveAlert } from '../detect/eve.ts';
import { FlowFlag, type FlowState } from '../flow/state.ts';
import type { Stream } from '../flow/stream.ts';
import { type Datagram, type Rule, Situation } from '../rules/rule.ts';
import { isDecidedLater, isTest, type Threshold, type Track } from '../rules/shared-keywords.ts';
import type { Step } from './judge.ts';
import { flowIdOf, lookUp, openNotes, readNotes, withEntry } from './notes.ts';
import { flowKeyOf, type Response } from './response.ts';
import { addMatch, currentTally, type Ruling } from './threshold.ts';

/** What is known of the application protocol of a flow whose packet matched. */
export interface AppMatch {
  /** The record's `app_proto`. */
  readonly protocol: string;
  /** The record's member of that name, such as `http`. Called only for a record that is wanted. */
  readonly describe?: () => Value | undefined;
}

/** Where a rule matched. It is read during `carryOut` only. */
export interface Match {
  /** `Situation` bits. */
  readonly situation: number;
  /** Given if the match is in this stream's bytes, parsed or not. */
  readonly stream?: Stream | undefined;
  /** The receiver will ignore this packet, so it sets no flowbit and decides nothing for its flow. */
  readonly isStray?: boolean | undefined;
  readonly app?: AppMatch | undefined;
}

/** What actions need of `ctx.config`. */
export interface Responding {
  readonly response: Response;
}

/** Does all that follows a match. */
export class Actions {
  drops: boolean = false;
  /** No further rule is to see this packet. */
  passes: boolean = false;
  private readonly flow: FlowState;

  constructor(flow: FlowState) {
    this.flow = flow;
  }

  beginPacket(): void {
    this.drops = this.passes = false;
  }

  /** Whether the flow is as the rule asks. */
  allows(ctx: Context, rule: Rule): boolean {
    for (const { names, wanted, needsAll } of rule.bitTests) {
      let met = 0;
      for (const name of names) if (this.flow.hasBit(ctx, name) === wanted) met++;
      if (met < (needsAll ? names.length : 1)) return false;
    }
    return true;
  }

  /** A `flowint`, or undefined if it was never set. */
  counter(ctx: Context, name: string): number | undefined {
    return lookUp(readNotes(ctx)?.counters, name);
  }

  carryOut(ctx: Context, rule: Rule, packet: Datagram, match: Match): void {
    const { response } = ctx.config as Responding;
    const { situation, stream, isStray } = match;
    const { threshold, hostBits } = rule;
    const inFlow = (situation & Situation.inFlow) !== 0 && !isStray;
    if (inFlow) this.changeBits(ctx, rule, stream);
    const leavesTrace = rule.alerts || threshold !== undefined || hostBits.length + rule.counterChanges.length > 0;
    // Bytes that are inspected again must not count twice.
    const isRepeat = leavesTrace && stream?.repeatsAlert(rule.gid, rule.sid) === true;
    if (inFlow && !isRepeat) this.changeCounters(ctx, rule);

    const countsHere = threshold?.track === 'flow' && !hostBits.some(isTest);
    let ruling: Ruling = 'alert';
    if (countsHere && !isRepeat) ruling = countInFlow(ctx, rule, threshold, packet);
    else if (countsHere && threshold.type !== 'limit') ruling = 'none';
    const isLater = isDecidedLater(rule);
    const blocks = rule.action === 'drop';
    const isForFlow = stream !== undefined || (inFlow && rule.isHeaderOnly);
    if (ruling !== 'none' && !isLater) {
      if (blocks) this.drop(response, rule, packet, isForFlow);
      else if (rule.action === 'pass') this.pass(stream, isForFlow);
    }
    if (isRepeat) return;

    const alerts = rule.alerts && ruling === 'alert';
    const record = (): Value => eveAlert(ctx, rule, packet, match);
    const countsShared = threshold !== undefined && !countsHere;
    if (alerts && !isLater && !countsShared) response.emit(ctx, record);
    if (hostBits.length === 0 && !countsShared) return;
    const number = response.nextMatch();
    const steps = sharedSteps(ctx, rule, packet, number, countsShared ? threshold : undefined);
    if (isLater || countsShared) {
      const drops = blocks && isLater;
      const holds = drops && isForFlow;
      if (holds) openNotes(ctx).mayBeDropped = true;
      const alert = alerts ? response.sharedAlert(ctx, record) : undefined;
      const key = holds ? keyOf(ctx, 'flow', packet) : steps[steps.length - 1][0];
      steps.push([key, { kind: 'act', match: number, alert, drops, holds }]);
    }
    response.share(ctx, steps);
  }

  private changeBits(ctx: Context, rule: Rule, stream: Stream | undefined): void {
    for (const { name, change } of rule.bitChanges) {
      stream?.noteBit(name);
      this.flow.putBit(ctx, name, change === 'toggle' ? !this.flow.hasBit(ctx, name) : change === 'set');
    }
  }

  private changeCounters(ctx: Context, rule: Rule): void {
    for (const { name, operator, operand } of rule.counterChanges) {
      const amount = typeof operand === 'number' ? operand : (this.counter(ctx, operand) ?? 0);
      const before = operator === '=' ? 0 : (this.counter(ctx, name) ?? 0);
      const notes = openNotes(ctx);
      notes.counters = withEntry(notes.counters, name, (operator === '-' ? before - amount : before + amount) >>> 0);
    }
  }

  private drop(response: Response, rule: Rule, packet: Datagram, isForFlow: boolean): void {
    this.drops = true;
    if (isForFlow) this.flow.set(FlowFlag.dropped);
    if (rule.rejects !== undefined) response.reject(rule.rejects, packet);
  }

  private pass(stream: Stream | undefined, isForFlow: boolean): void {
    const { flow } = this;
    this.passes = true;
    // Bytes that no handshake has confirmed must not exempt a connection.
    if (isForFlow && (stream === undefined || flow.isEstablished)) {
      flow.set(stream?.isInDoubt() ? FlowFlag.passedInDoubt : FlowFlag.passed);
    }
  }
}

function portOf({ uniqueOn }: Threshold, packet: Datagram): number | undefined {
  return uniqueOn === undefined ? undefined : packet[uniqueOn];
}

function countInFlow(ctx: Context, { gid, sid }: Rule, threshold: Threshold, packet: Datagram): Ruling {
  const notes = openNotes(ctx);
  const tally = currentTally(lookUp(notes.tallies, `${gid}:${sid}`), threshold, ctx.nowUs);
  notes.tallies = withEntry(notes.tallies, `${gid}:${sid}`, tally);
  return addMatch(tally, threshold, portOf(threshold, packet));
}

/** All rules keep what they know of one host under one key, so that a packet needs few shares however many match. */
function keyOf(ctx: Context, track: Track, { srcAddress, dstAddress }: Datagram): string {
  if (track === 'flow') return flowKeyOf(flowIdOf(ctx));
  if (track === 'pair') return [srcAddress, dstAddress].map(formatAddress).sort().join(' ');
  return track === 'rule' ? 'rules' : formatAddress(track === 'source' ? srcAddress : dstAddress);
}

/** Tests come first. Bits change for each match, whatever the threshold then makes of it. */
function sharedSteps(
  ctx: Context,
  { gid, sid, hostBits }: Rule,
  packet: Datagram,
  match: number,
  threshold: Threshold | undefined,
): [key: string, step: Step][] {
  const bits = [...hostBits.filter(isTest), ...hostBits.filter((bit) => !isTest(bit))];
  const steps = bits.map((bit): [string, Step] => [keyOf(ctx, bit.track, packet), { kind: 'bit', match, bit }]);
  if (threshold === undefined) return steps;
  const step: Step = { kind: 'count', match, rule: `${gid}:${sid}`, threshold, port: portOf(threshold, packet) };
  return [...steps, [keyOf(ctx, threshold.track, packet), step]];
}
