import type { Context } from '@snf/runtime';
import type { Actions } from '../act/actions.ts';
import type { AppLayer } from '../app/layer.ts';
import type { FlowState, Side } from '../flow/state.ts';
import { type Datagram, type FlowFacts, type Rule, Situation } from '../rules/rule.ts';

/** Tests what a rule asks of a packet and its flow, apart from their bytes. */
export class Conditions {
  private readonly flow: FlowState;
  private readonly app: AppLayer;
  private readonly actions: Actions;

  constructor(flow: FlowState, app: AppLayer, actions: Actions) {
    this.flow = flow;
    this.app = app;
    this.actions = actions;
  }

  sideOf(situation: number): Side {
    return this.flow.isClient(0) === ((situation & Situation.toServer) !== 0) ? 0 : 1;
  }

  /** For a rule that inspects no application message. */
  hold(ctx: Context, rule: Rule, packet: Datagram, situation: number): boolean {
    if ((rule.situation & ~situation) !== 0) return false;
    if (rule.appProtocols !== undefined && !this.isOfProtocol(rule.appProtocols, situation)) return false;
    const anyPort = rule.services.length > 0 && this.isOfProtocol(rule.services, situation);
    return rule.header.matches(packet, anyPort) && this.holdBesideHeader(ctx, rule, packet, situation);
  }

  holdBesideHeader(ctx: Context, rule: Rule, packet: Datagram, situation: number): boolean {
    if ((rule.situation & ~situation) !== 0) return false;
    for (const test of rule.packetTests) if (!test(packet)) return false;
    for (const test of rule.protocolTests) if (!this.app.identity.passes(test, this.sideOf(situation))) return false;
    for (const test of rule.flowTests) if (!test(this.factsOf(ctx))) return false;
    return this.actions.allows(ctx, rule);
  }

  /** As in Suricata, `http` is of any version. */
  private isOfProtocol(names: readonly string[], situation: number): boolean {
    const { identity, left } = this.app;
    const { protocol } = identity;
    if ((situation & Situation.inFlow) === 0) return false;
    if (names.includes(protocol) || (left !== undefined && names.includes(left))) return true;
    return protocol === 'http2' && names.includes('http');
  }

  private factsOf(ctx: Context): FlowFacts {
    const { flow, actions } = this;
    return {
      streamSize: (sender) => flow.streamSize(ctx, flow.isClient(0) === (sender === 'client') ? 0 : 1),
      counter: (name) => actions.counter(ctx, name),
    };
  }
}
