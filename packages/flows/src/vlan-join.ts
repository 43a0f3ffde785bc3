import { Protocol } from '@snf/packet';
import { anyVlanOf, isTunnelKey } from '@snf/packet/internal';
import { FlowField, FlowState, Kind, MATCH_BITS, Match } from './flow-record.ts';
import type { FlowTable } from './flow-table.ts';
import type { LiveFlows } from './live-flows.ts';
import { NONE } from './rows.ts';
import { answers, type Segment } from './tcp-phase.ts';

/** They share a place in the index, so more would slow every look-up that passes it. */
const MAX_AWAITING: number = 16;

/**
 * Lets a flow's reply come on another VLAN than its request, as at a router on a trunk. A tagged flow that awaits its
 * reply is also filed under any VLAN; an untagged one is found where it is, so untagged traffic pays nothing.
 * A tunnel's VNI or key is a network with VLANs of its own.
 */
export class VlanJoin {
  private readonly flows: LiveFlows;
  private readonly table: FlowTable;
  private readonly matches: number[] = [];
  /** The VLAN keys of the network that the next calls are about. */
  private untagged: number = 0;
  private anyVlan: number = anyVlanOf(0);

  constructor(flows: LiveFlows) {
    this.flows = flows;
    this.table = flows.table;
  }

  enter(networkKey: number): void {
    this.untagged = networkKey;
    this.anyVlan = anyVlanOf(networkKey);
  }

  /** The oldest flow on another VLAN that this packet can be the reply to, as a match, or NONE. */
  findAwaiting(
    tenant: number,
    vlanKey: number,
    kind: number,
    src: number,
    dst: number,
    ports: number,
    segment: Segment | undefined,
  ): number {
    const { table, matches } = this;
    if (vlanKey === this.untagged && table.replyVlans === 0) return NONE;
    matches.length = 0;
    table.find(tenant, this.anyVlan, kind, src, dst, ports, matches);
    if (vlanKey !== this.untagged) table.find(tenant, this.untagged, kind, src, dst, ports, matches);
    let oldest = NONE;
    for (const match of matches) {
      const slot = match >> MATCH_BITS;
      const state = table.records.get(slot, FlowField.state);
      if ((match & Match.reverse) === 0 || (state & FlowState.awaitsReply) === 0) continue;
      const isTcp = segment !== undefined && (kind & Kind.protocol) === Protocol.tcp;
      if (isTcp && !answers(segment, state, table.records.get(slot, FlowField.seqs))) continue;
      if (oldest === NONE || this.flows.isOlder(slot, oldest >> MATCH_BITS)) oldest = match;
    }
    return oldest;
  }

  /** For a new flow. One that took replies on this flow's VLANs was mistaken, and awaits its own again. */
  open(slot: number): void {
    const { table } = this;
    const vlanKey = table.records.get(slot, FlowField.vlanKey);
    // A restored flow does not tell its network.
    if (this.untagged === 0 && isTunnelKey(vlanKey)) return;
    if (table.replyVlans > 0) {
      for (const match of table.takersOfReplies(slot, vlanKey)) {
        if (table.records.get(match >> MATCH_BITS, FlowField.vlanKey) !== vlanKey) this.await(match >> MATCH_BITS);
      }
    }
    if (!table.is(slot, FlowState.yields)) this.await(slot);
  }

  private await(slot: number): void {
    const { table } = this;
    table.stopAwaitingReply(slot);
    const isTagged = table.records.get(slot, FlowField.vlanKey) !== this.untagged;
    if (isTagged && table.takersOfReplies(slot, this.anyVlan).length >= MAX_AWAITING) return;
    if (isTagged) table.setReplyVlan(slot, this.anyVlan);
    table.records.increase(slot, FlowField.state, FlowState.awaitsReply);
  }
}
