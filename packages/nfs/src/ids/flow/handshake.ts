import type { Context } from '@snf/runtime';
import { TcpFlag } from '@snf/runtime';
import type { Datagram } from '../rules/rule.ts';
import { FlowFlag, type FlowState, HELD_KEYS, peerOf, type Side, SideFlag, SideWord, sideAt } from './state.ts';

const KIND_FLAGS: number = TcpFlag.syn | TcpFlag.ack | TcpFlag.rst;

function startStream(ctx: Context, flow: FlowState, side: Side, seq: number): void {
  if (flow.sideHas(side, SideFlag.holds)) ctx.delete(HELD_KEYS[side]);
  flow.clearSide(side, SideFlag.holds);
  flow.forgetStream(ctx, side);
  flow.setSide(side, SideFlag.tracked);
  flow.words[sideAt(side) + SideWord.nextSeq] = seq;
  flow.words[sideAt(side) + SideWord.unseenBefore] = seq;
}

function startsAt(flow: FlowState, side: Side, seq: number): boolean {
  return flow.sideHas(side, SideFlag.tracked) && flow.words[sideAt(side) + SideWord.unseenBefore] === (seq | 0);
}

/** Whether this SYN opens a new connection on the ports of a closed one. */
export function reusesPorts(flow: FlowState, packet: Datagram, side: Side): boolean {
  if (!flow.has(FlowFlag.closing) || (packet.tcpFlags & KIND_FLAGS) !== TcpFlag.syn) return false;
  return !startsAt(flow, side, packet.tcpSeq + 1);
}

function onSyn(ctx: Context, flow: FlowState, packet: Datagram, side: Side): void {
  if (!flow.has(FlowFlag.sawSyn) && side === 1) flow.set(FlowFlag.clientIsSide1);
  flow.set(FlowFlag.sawSyn);
  if (!startsAt(flow, side, packet.tcpSeq + 1)) startStream(ctx, flow, side, packet.tcpSeq + 1);
}

function onSynAck(ctx: Context, flow: FlowState, packet: Datagram, side: Side, midstream: boolean): void {
  const peer = peerOf(side);
  if (!flow.sideHas(peer, SideFlag.tracked)) {
    if (!midstream) return;
    if (side === 0) flow.set(FlowFlag.clientIsSide1);
    flow.set(FlowFlag.sawSyn);
    startStream(ctx, flow, peer, packet.tcpAck);
  }
  const pastStart = (packet.tcpAck - flow.words[sideAt(peer) + SideWord.unseenBefore]) | 0;
  const pastNext = (packet.tcpAck - flow.words[sideAt(peer) + SideWord.nextSeq]) | 0;
  if (pastStart < 0 || pastNext > 0) return;
  // The server has refused the data in the SYN, so other bytes may take their place.
  if (pastStart === 0 && pastNext < 0 && !flow.has(FlowFlag.sawSynAck)) startStream(ctx, flow, peer, packet.tcpAck);
  flow.set(FlowFlag.sawSynAck);
  if (!startsAt(flow, side, packet.tcpSeq + 1)) startStream(ctx, flow, side, packet.tcpSeq + 1);
}

/** Follows a connection's opening and closing. Returns whether this packet counts as established. */
export function trackTcp(ctx: Context, flow: FlowState, packet: Datagram, side: Side, midstream: boolean): boolean {
  const flags = packet.tcpFlags;
  const kind = flags & KIND_FLAGS;
  if ((flags & (TcpFlag.fin | TcpFlag.rst)) !== 0) flow.set(FlowFlag.closing);
  const wasEstablished = flow.has(FlowFlag.established);
  if (!wasEstablished) {
    if (kind === TcpFlag.syn) onSyn(ctx, flow, packet, side);
    else if (kind === (TcpFlag.syn | TcpFlag.ack)) onSynAck(ctx, flow, packet, side, midstream);
    else if (kind === TcpFlag.ack && (midstream || flow.has(FlowFlag.sawSynAck))) {
      flow.set(FlowFlag.established);
      if (!flow.sideHas(side, SideFlag.tracked)) startStream(ctx, flow, side, packet.tcpSeq);
      if (!flow.sideHas(peerOf(side), SideFlag.tracked)) startStream(ctx, flow, peerOf(side), packet.tcpAck);
    }
  }
  // A bare ACK that ends the handshake still belongs to it.
  return wasEstablished || (flow.has(FlowFlag.established) && packet.payloadLength > 0);
}
