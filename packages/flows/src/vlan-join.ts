import { Protocol } from '@snf/packet';
import { isTunnelKey } from '@snf/packet/internal';
import { FlowField, FlowState, Kind, MATCH_BITS, Match } from './flow-record.ts';
import type { FlowTable } from './flow-table.ts';
import type { LiveFlows } from './live-flows.ts';
import { NONE } from './rows.ts';
import { answers, type Segment } from './tcp-phase.ts';

/** No frame has this VLAN key. */
const ANY_VLAN: number = 1 << 30;
/** They share a place in the index, so more would slow every look-up that passes it. */
const MAX_AWAITING: number = 16;

/**
 * Lets a flow's reply come on another VLAN than its request, as at a router on a trunk. A tagged flow that awaits its
 * reply is also filed under ANY_VLAN; an untagged one is found where it is, so untagged traffic pays nothing.
 * A tunnel's VNI or key is a network of its own, and joins none.
 */
export class VlanJoin {
  private readonly flows: LiveFlows;
  private readonly table: FlowTable;
  private readonly matches: number[] = [];

  constructor(flows: LiveFlows) {
    this.flows = flows;
    this.table = flows.table;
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
    if (vlanKey === 0 ? table.replyVlans === 0 : isTunnelKey(vlanKey)) return NONE;
    matches.length = 0;
    table.find(tenant, ANY_VLAN, kind, src, dst, ports, matches);
    if (vlanKey !== 0) table.find(tenant, 0, kind, src, dst, ports, matches);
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
    if (isTunnelKey(vlanKey)) return;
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
    const isTagged = table.records.get(slot, FlowField.vlanKey) !== 0;
    if (isTagged && table.takersOfReplies(slot, ANY_VLAN).length >= MAX_AWAITING) return;
    if (isTagged) table.setReplyVlan(slot, ANY_VLAN);
    table.records.increase(slot, FlowField.state, FlowState.awaitsReply);
  }
}
