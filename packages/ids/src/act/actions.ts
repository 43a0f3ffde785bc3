import type { Context, Value } from '@snf/runtime';
import { eveAlert } from '../detect/eve.ts';
import { FlowFlag, type FlowState } from '../flow/state.ts';
import type { Stream } from '../flow/stream.ts';
import { type Datagram, type Rule, Situation } from '../rules/rule.ts';

/** Under the runtime's limit for one packet's events, which would undo the verdict too. */
const MAX_ALERT_BYTES: number = 900_000;
const RECORD_BYTES: number = 600;
const MAX_JSON_BYTES_PER_CHAR: number = 6;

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

/** Does all that follows a match. */
export class Actions {
  drops: boolean = false;
  /** No further rule is to see this packet. */
  passes: boolean = false;
  private alertBytes: number = 0;
  private readonly flow: FlowState;

  constructor(flow: FlowState) {
    this.flow = flow;
  }

  beginPacket(): void {
    this.drops = this.passes = false;
    this.alertBytes = 0;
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

  carryOut(ctx: Context, rule: Rule, packet: Datagram, { situation, stream, isStray }: Match): void {
    const { flow } = this;
    const inFlow = (situation & Situation.inFlow) !== 0 && !isStray;
    const inStream = stream !== undefined;
    if (inFlow) {
      for (const { name, change } of rule.bitChanges) {
        stream?.noteBit(name);
        flow.putBit(ctx, name, change === 'toggle' ? !flow.hasBit(ctx, name) : change === 'set');
      }
    }
    if (rule.action === 'drop') {
      this.drops = true;
      if (inStream || (inFlow && rule.isHeaderOnly)) flow.set(FlowFlag.dropped);
    } else if (rule.action === 'pass') {
      this.passes = true;
      // Bytes that no handshake has confirmed must not exempt a connection.
      if (inStream ? flow.has(FlowFlag.established) : inFlow && rule.isHeaderOnly) {
        flow.set(stream?.isInDoubt() ? FlowFlag.passedInDoubt : FlowFlag.passed);
      }
    }
    if (!rule.alerts || stream?.repeatsAlert(rule.gid, rule.sid)) return;
    this.alertBytes += RECORD_BYTES + MAX_JSON_BYTES_PER_CHAR * rule.message.length;
    if (this.alertBytes <= MAX_ALERT_BYTES) ctx.emit(eveAlert(rule, packet, ctx.nowUs));
  }
}
