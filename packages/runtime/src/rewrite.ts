import type { FlowKey, Packet } from '@snf/packet';
import type { PacketView } from '@snf/packet/internal';
import type { Context } from './api.ts';
import type { NfContext } from './context.ts';

/**
 * Applies the flow's translation, if it has one. A packet with the original key gets the translated one, in either
 * direction, and a returning packet gets the original back. Fragments and ICMP errors follow their flow.
 */
export function rewrite(packet: Packet, ctx: Pick<Context, 'flow' | 'translated' | 'direction' | 'returning'>): void {
  const view = packet as PacketView;
  if (view.isPlain === true && 'rewritePlain' in ctx) (ctx as NfContext).rewritePlain(view);
  else rewriteAny(packet, ctx);
}

function rewriteAny(packet: Packet, ctx: Parameters<typeof rewrite>[1]): void {
  const translated = ctx.translated;
  if (translated === undefined) return;
  const returning = ctx.returning;
  const from = returning ? translated : ctx.flow;
  const to = returning ? ctx.flow : translated;
  const forward = ctx.direction === 'forward';
  const quoted = packet.quoted;
  if (quoted === undefined) {
    rewriteEnds(packet, from, to, forward);
    return;
  }
  rewriteEnds(quoted, from, to, !forward);
  const oldSender = forward ? from.srcAddress : from.dstAddress;
  const newSender = forward ? to.srcAddress : to.dstAddress;
  const oldReceiver = forward ? from.dstAddress : from.srcAddress;
  const newReceiver = forward ? to.dstAddress : to.srcAddress;
  // A router on the hidden side of a translation must not show its own address either.
  if (oldSender !== newSender && (packet.srcAddress === oldSender || !returning)) packet.srcAddress = newSender;
  if (oldReceiver !== newReceiver && packet.dstAddress === oldReceiver) packet.dstAddress = newReceiver;
}

/** Sets only what differs. A later fragment has no ports, and ignores them. */
function rewriteEnds(packet: Packet, from: FlowKey, to: FlowKey, forward: boolean): void {
  // A computed member would take the engine's slow way to each setter.
  if (forward) {
    if (to.srcAddress !== from.srcAddress) packet.srcAddress = to.srcAddress;
    if (to.srcPort !== from.srcPort) packet.srcPort = to.srcPort;
    if (to.dstAddress !== from.dstAddress) packet.dstAddress = to.dstAddress;
    if (to.dstPort !== from.dstPort) packet.dstPort = to.dstPort;
  } else {
    if (to.srcAddress !== from.srcAddress) packet.dstAddress = to.srcAddress;
    if (to.srcPort !== from.srcPort) packet.dstPort = to.srcPort;
    if (to.dstAddress !== from.dstAddress) packet.srcAddress = to.dstAddress;
    if (to.dstPort !== from.dstPort) packet.srcPort = to.dstPort;
  }
}
