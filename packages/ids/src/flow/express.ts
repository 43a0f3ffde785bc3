import { type Connection, isPredicted, TcpSideFlag } from '@snf/protocols';
import type { Context } from '@snf/runtime';
import type { RuleSet } from '../detect/rule-set.ts';
import { type Datagram, Situation } from '../rules/rule.ts';
import type { Hits } from '../scan/automaton.ts';
import type { Groups } from '../scan/groups.ts';
import type { AppHook } from './app-hook.ts';
import { FlowFlag, type FlowState, peerOf, type Side, SideFlag, scanAt } from './state.ts';

/**
 * The short way for a segment that its connection expects, or a datagram of a known flow, where only literals can match
 * and none is there. It leaves the flow as the engine's long way would.
 */
export class Express implements Hits {
  private readonly flow: FlowState;
  private readonly connection: Connection;
  private readonly app: AppHook;
  private readonly groups: Groups;
  private readonly headBytes: number;
  private hasHit: boolean = false;

  constructor(flow: FlowState, connection: Connection, app: AppHook, rules: RuleSet) {
    this.flow = flow;
    this.connection = connection;
    this.app = app;
    this.groups = rules.groups;
    this.headBytes = rules.rescanNeeds.headBytes;
  }

  /** For a whole TCP packet with right checksums. Returns false, with nothing changed, if it needs the long way. */
  take(ctx: Context, packet: Datagram, side: Side): boolean {
    const { flow } = this;
    if (flow.hasNewRules === true || flow.has(FlowFlag.decided) || !this.app.ignores(side)) return false;
    if (!isPredicted(flow, packet, side, this.headBytes)) return false;
    if (flow.eitherSideHas(SideFlag.hasRaised) && !this.keepsAlerts(side)) return false;
    const roles = flow.scannedRoles(side);
    if (roles === 0) return false;
    const scanner = this.groups.of(packet, roles).onlyScanner;
    if (scanner === undefined) return false;
    if (packet.payloadLength > 0) {
      const { words } = flow;
      const at = scanAt(side);
      const exact = words[at];
      const caseless = words[at + 1];
      this.hasHit = false;
      scanner.scan(packet.payload, words, at, this);
      if (this.hasHit) {
        words[at] = exact;
        words[at + 1] = caseless;
        return false;
      }
      flow.noteMessage(side);
    }
    this.connection.takePredicted(ctx, packet, side);
    return true;
  }

  /** For a whole UDP packet. Returns false if it needs the long way, and changes nothing. */
  passesDatagram(packet: Datagram, side: Side): boolean {
    const { flow } = this;
    if (flow.hasNewRules === true || flow.has(FlowFlag.decided) || !flow.sideHas(side, TcpSideFlag.seen)) return false;
    if (!this.app.ignoresDatagram(packet, side)) return false;
    const group = this.groups.of(packet, flow.isClient(side) ? Situation.toServer : Situation.toClient);
    if (group.untriggered.length > 0) return false;
    this.hasHit = false;
    if (packet.payloadLength > 0) group.all.findAlone(packet.payload, this);
    return !this.hasHit;
  }

  add(): void {
    this.hasHit = true;
  }

  private keepsAlerts(side: Side): boolean {
    return this.flow.sideHas(side, TcpSideFlag.skims) && !this.flow.sideHas(peerOf(side), SideFlag.hasRaised);
  }
}
