import { type StateContext, TcpFlag } from '@snf/runtime';
import type { Datagram } from './datagram.ts';
import { distance, Trust } from './pieces.ts';
import { keyOf, peerOf, SIDES, type Side, SideWord, TcpFlowFlag, TcpSideFlag, type TcpState } from './state.ts';
import type { TcpStream } from './stream.ts';

const KIND_FLAGS: number = TcpFlag.syn | TcpFlag.ack | TcpFlag.rst;
const SYN_ACK: number = TcpFlag.syn | TcpFlag.ack;
const MAX_SCALE: number = 14;
const UNSCALED_WINDOW: number = 65_535;
/** The most that a window is taken to be when the handshake did not show its scale. */
const GUESSED_WINDOW: number = 1 << 24;
const OPTIONS_AT: number = 20;
const END_OPTION: number = 0;
const PAD_OPTION: number = 1;
const SCALE_OPTION: number = 3;

type Offer = { side: Side; seq: number; scale: number };

/** The window scale that a SYN offers, or -1. */
function scaleOf({ ipPayload: header }: Datagram): number {
  const end = Math.min(header.length, (header[12] >> 4) * 4);
  for (let at = OPTIONS_AT; at + 3 <= end && header[at] !== END_OPTION; ) {
    if (header[at] === SCALE_OPTION) return header[at + 1] === 3 ? Math.min(MAX_SCALE, header[at + 2]) : -1;
    at += header[at] === PAD_OPTION ? 1 : Math.max(2, header[at + 1]);
  }
  return -1;
}

function isWithin(seq: number, from: number, to: number): boolean {
  return distance(from, seq) >= 0 && distance(seq, to) >= 0;
}

/** Follows a TCP connection's opening, windows and closing, and judges what its ends will make of each packet. */
export class Connection {
  private readonly flow: TcpState;
  private readonly streams: readonly TcpStream[];
  private readonly isFromServer: (packet: Datagram) => boolean;
  /** A SYN that did not fit the connection, and counts only if it is answered. */
  private readonly offerKey: string;
  /** By side: the end of its last segment outside the window. */
  private readonly strayKeys: readonly string[];
  private readonly midstream: boolean;

  constructor(
    flow: TcpState,
    streams: readonly TcpStream[],
    isFromServer: (packet: Datagram) => boolean,
    midstream: boolean,
  ) {
    this.flow = flow;
    this.streams = streams;
    this.isFromServer = isFromServer;
    this.offerKey = keyOf(`${flow.prefix}offer`);
    this.strayKeys = SIDES.map((side) => keyOf(`${flow.prefix}stray${side}`));
    this.midstream = midstream;
  }

  /** Whether the packet's flags and numbers count. Wrong checksums do while a side sends no others, as with offload. */
  believes(side: Side, isSound: boolean): boolean {
    const { flow } = this;
    if (flow.sideHas(side, TcpSideFlag.sentRightChecksum)) return isSound;
    if (!isSound) return true;
    if (flow.sideHas(side, TcpSideFlag.offloads)) flow.setWord(side, SideWord.unseenBefore, this.streams[side].next);
    flow.clearSide(side, TcpSideFlag.offloads | TcpSideFlag.sentFin | TcpSideFlag.sentSyn);
    flow.setSide(side, TcpSideFlag.sentRightChecksum);
    return true;
  }

  /** Whether this packet shows that a new connection has taken the ports. */
  isReplacedBy(ctx: StateContext, packet: Datagram, side: Side): boolean {
    const { flow } = this;
    const kind = packet.tcpFlags & KIND_FLAGS;
    if (kind === TcpFlag.syn) return this.isClosed() && !this.startsAt(side, packet.tcpSeq + 1);
    if (kind !== SYN_ACK && flow.has(TcpFlowFlag.established)) return false;
    const offer = ctx.get(this.offerKey) as Offer | undefined;
    if (offer === undefined) return false;
    if (kind === SYN_ACK) return offer.side !== side && isWithin(packet.tcpAck, offer.seq, offer.seq + UNSCALED_WINDOW);
    const isUnanswered = kind === TcpFlag.ack && !flow.has(TcpFlowFlag.sawSynAck);
    return isUnanswered && offer.side === side && distance(offer.seq, packet.tcpSeq) === 0;
  }

  restart(ctx: StateContext, packet: Datagram, side: Side, isSound: boolean): void {
    const { flow } = this;
    const offer = ctx.get(this.offerKey) as Offer | undefined;
    for (const stream of this.streams) stream.start(0, false);
    for (const key of [this.offerKey, ...this.strayKeys]) ctx.delete(key);
    flow.restart(ctx);
    this.believes(side, isSound);
    if (offer === undefined || (packet.tcpFlags & KIND_FLAGS) === TcpFlag.syn) return;
    flow.setClient(offer.side);
    flow.noteSyn(offer.side, offer.scale);
    this.streams[offer.side].start(offer.seq, false);
  }

  /** Returns how far the packet's data can be trusted, or undefined if the receiver will ignore the packet. */
  track(ctx: StateContext, packet: Datagram, side: Side, isSound: boolean, isBelieved: boolean): Trust | undefined {
    const { flow } = this;
    const flags = packet.tcpFlags;
    let trust: Trust | undefined;
    if ((flags & TcpFlag.rst) !== 0) {
      if (isBelieved) this.onReset(ctx, packet, side);
      return undefined;
    }
    if ((flags & TcpFlag.syn) === 0) trust = this.onSegment(ctx, packet, side, isBelieved);
    else if (isBelieved && this.onSyn(ctx, packet, side)) trust = Trust.sure;
    if (trust === undefined || isSound || flow.sideHas(side, TcpSideFlag.offloads)) return trust;
    return Trust.wrongChecksum;
  }

  /** In place of `track` and of the stream's `accept`, for a packet that `isPredicted` and whose payload was consumed. */
  takePredicted(ctx: StateContext, packet: Datagram, side: Side): void {
    const { flow } = this;
    if (flow.sideHas(peerOf(side), TcpSideFlag.tracked)) this.onAck(ctx, packet, side);
    if (packet.payloadLength === 0) return;
    flow.advance(side, packet.payloadLength);
    flow.noteFed(side);
  }

  private isClosed(): boolean {
    const { flow } = this;
    if (flow.has(TcpFlowFlag.reset)) return true;
    const seen = SIDES.filter((side) => flow.sideHas(side, TcpSideFlag.seen));
    return seen.length > 0 && seen.every((side) => flow.sideHas(side, TcpSideFlag.sentFin));
  }

  private startsAt(side: Side, seq: number): boolean {
    return this.flow.sideHas(side, TcpSideFlag.tracked) && this.flow.word(side, SideWord.unseenBefore) === (seq | 0);
  }

  /** Receivers obey only a RST at the very next number, or one that answers their SYN. */
  private onReset(ctx: StateContext, packet: Datagram, side: Side): void {
    const { flow } = this;
    const { next } = this.streams[side];
    this.guessClient(packet, side);
    const isObeyed = flow.sideHas(side, TcpSideFlag.tracked)
      ? isWithin(packet.tcpSeq, next, next + Number(flow.sideHas(side, TcpSideFlag.sentFin)))
      : flow.sideHas(peerOf(side), TcpSideFlag.sentSyn) && this.startsAt(peerOf(side), packet.tcpAck);
    if (!isObeyed) return;
    flow.set(TcpFlowFlag.reset);
    if ((packet.tcpFlags & TcpFlag.ack) !== 0) this.onAck(ctx, packet, side);
  }

  private guessClient(packet: Datagram, side: Side): void {
    if (!this.midstream || this.flow.has(TcpFlowFlag.knowsClient)) return;
    this.flow.setClient(this.isFromServer(packet) ? peerOf(side) : side);
  }

  /** Returns whether the SYN or SYN-ACK belongs to this connection. */
  private onSyn(ctx: StateContext, packet: Datagram, side: Side): boolean {
    const { flow } = this;
    const peer = peerOf(side);
    const isAnswer = (packet.tcpFlags & TcpFlag.ack) !== 0;
    const seq = (packet.tcpSeq + 1) | 0;
    if (isAnswer && !this.answersPeer(packet, peer)) return false;
    if (!this.anchor(side, seq)) {
      if (!isAnswer) ctx.put(this.offerKey, { side, seq, scale: scaleOf(packet) });
      return false;
    }
    if (!flow.sideHas(side, TcpSideFlag.sentSyn)) {
      if (!flow.sideHas(peer, TcpSideFlag.sentSyn)) flow.setClient(isAnswer ? peer : side);
      flow.noteSyn(side, scaleOf(packet));
    }
    if (!isAnswer) return true;
    const stream = this.streams[peer];
    // The server has refused the data in the SYN, so other bytes may take their place.
    const isFirstAnswer = !flow.has(TcpFlowFlag.sawSynAck | TcpFlowFlag.established);
    const isRefusal = isFirstAnswer && this.startsAt(peer, packet.tcpAck) && distance(packet.tcpAck, stream.next) > 0;
    if (isRefusal || !flow.sideHas(peer, TcpSideFlag.tracked)) stream.start(packet.tcpAck, false);
    else if (flow.sideHas(peer, TcpSideFlag.guessedStart)) this.anchor(peer, packet.tcpAck);
    flow.set(TcpFlowFlag.sawSynAck);
    this.onAck(ctx, packet, side);
    return true;
  }

  private answersPeer(packet: Datagram, peer: Side): boolean {
    const { flow } = this;
    if (!flow.sideHas(peer, TcpSideFlag.tracked)) return this.midstream;
    const slack = flow.sideHas(peer, TcpSideFlag.guessedStart) ? UNSCALED_WINDOW : 0;
    return isWithin(packet.tcpAck, flow.word(peer, SideWord.unseenBefore) - slack, this.streams[peer].next);
  }

  /** Takes a handshake's word for where a stream starts, unless better is known. */
  private anchor(side: Side, seq: number): boolean {
    const { flow } = this;
    const stream = this.streams[side];
    const start = flow.word(side, SideWord.unseenBefore);
    if (this.startsAt(side, seq)) flow.clearSide(side, TcpSideFlag.guessedStart | TcpSideFlag.keepsStart);
    else if (flow.sideHas(side, TcpSideFlag.guessedStart)) {
      if (!isWithin(seq, start - UNSCALED_WINDOW, start)) return false;
      stream.startEarlier(seq);
      flow.clearSide(side, TcpSideFlag.guessedStart | TcpSideFlag.keepsStart);
    } else if (flow.has(TcpFlowFlag.established) || flow.sideHas(side, TcpSideFlag.sentSyn)) return false;
    else if (flow.sideHas(side, TcpSideFlag.acknowledged)) return isWithin(seq, start - UNSCALED_WINDOW, start);
    else stream.start(seq, false);
    return true;
  }

  private onSegment(ctx: StateContext, packet: Datagram, side: Side, isBelieved: boolean): Trust | undefined {
    const { flow } = this;
    const { tcpSeq, tcpFlags, payloadLength } = packet;
    const stream = this.streams[side];
    const hasAck = (tcpFlags & TcpFlag.ack) !== 0;
    const opens = this.midstream ? hasAck || payloadLength > 0 : hasAck && flow.has(TcpFlowFlag.sawSynAck);
    this.guessClient(packet, side);
    if (opens) {
      flow.set(TcpFlowFlag.established);
      if (!flow.sideHas(side, TcpSideFlag.tracked)) stream.start(tcpSeq, true);
    }
    if (!flow.sideHas(side, TcpSideFlag.tracked)) return Trust.sure;
    const { next } = stream;
    const end = (tcpSeq + payloadLength) | 0;
    const hasWindow = flow.sideHas(side, TcpSideFlag.acknowledged);
    const windowEnd = hasWindow ? flow.word(side, SideWord.windowEnd) : next + GUESSED_WINDOW;
    if (hasWindow && distance(next, tcpSeq) > 0 && distance(windowEnd, tcpSeq) > 0) {
      if (payloadLength > 0) ctx.put(this.strayKeys[side], end);
      if (hasAck && isBelieved) this.noticeLoss(ctx, packet.tcpAck, peerOf(side));
      return undefined;
    }
    if (payloadLength > 0 && this.precedesStart(side, tcpSeq)) stream.startEarlier(tcpSeq);
    const isNear = distance(next - UNSCALED_WINDOW, end) >= 0 && (hasWindow || distance(tcpSeq, windowEnd) >= 0);
    let isRegular = hasAck && (!hasWindow || distance(end, windowEnd) >= 0);
    if (isBelieved && isNear) {
      if (hasAck && !this.onAck(ctx, packet, side)) isRegular = false;
      if ((tcpFlags & TcpFlag.fin) !== 0 && isWithin(next, tcpSeq, end)) flow.setSide(side, TcpSideFlag.sentFin);
      if (payloadLength > 0) flow.clear(TcpFlowFlag.reset);
    }
    return isRegular ? Trust.sure : Trust.irregular;
  }

  /** Whether a guessed start was too late. A long stream with no receiver in sight to object is taken to be right. */
  private precedesStart(side: Side, seq: number): boolean {
    const { flow } = this;
    if (!flow.sideHas(side, TcpSideFlag.guessedStart)) return false;
    const lead = distance(seq, flow.word(side, SideWord.unseenBefore));
    if (lead <= 0 || distance(seq, this.streams[side].highest) < 0) return false;
    return flow.sideHas(side, TcpSideFlag.keepsStart) || flow.sideHas(peerOf(side), TcpSideFlag.seen);
  }

  /** Returns false if it acknowledges what is known not to have been sent. */
  private onAck(ctx: StateContext, packet: Datagram, side: Side): boolean {
    const { flow } = this;
    const { tcpAck } = packet;
    const peer = peerOf(side);
    if (!flow.sideHas(peer, TcpSideFlag.tracked)) return true;
    const isKnown = flow.sideHas(peer, TcpSideFlag.acknowledged);
    // A FIN takes one number.
    if (distance(this.streams[peer].highest, tcpAck) > 1) {
      this.noticeLoss(ctx, tcpAck, peer);
      return !isKnown;
    }
    const pastKnown = distance(flow.word(peer, isKnown ? SideWord.acked : SideWord.unseenBefore), tcpAck);
    if (pastKnown < Number(flow.sideHas(peer, TcpSideFlag.guessedStart))) return pastKnown > -GUESSED_WINDOW;
    const windowEnd = tcpAck + this.windowOf(packet, side);
    if (!isKnown || distance(flow.word(peer, SideWord.windowEnd), windowEnd) > 0) {
      flow.setWord(peer, SideWord.windowEnd, windowEnd);
    }
    flow.setWord(peer, SideWord.acked, tcpAck);
    flow.clearSide(peer, TcpSideFlag.guessedStart | TcpSideFlag.keepsStart);
    flow.setSide(peer, TcpSideFlag.acknowledged);
    if (!flow.sideHas(peer, TcpSideFlag.sentRightChecksum) && flow.sideHas(peer, TcpSideFlag.seen)) {
      flow.setSide(peer, TcpSideFlag.offloads);
    }
    return true;
  }

  /** When stray data is acknowledged, the capture has lost more than a window, and the window is learnt anew. */
  private noticeLoss(ctx: StateContext, ack: number, side: Side): void {
    const strayEnd = ctx.get(this.strayKeys[side]) as number | undefined;
    const pastWindow = distance(this.flow.word(side, SideWord.windowEnd), ack);
    if (strayEnd === undefined || pastWindow <= 0 || !isWithin(ack, strayEnd - GUESSED_WINDOW, strayEnd + 1)) return;
    ctx.delete(this.strayKeys[side]);
    this.flow.clearSide(side, TcpSideFlag.acknowledged);
  }

  private declinesScale(side: Side): boolean {
    return this.flow.sideHas(side, TcpSideFlag.sentSyn) && !this.flow.sideHas(side, TcpSideFlag.offersScale);
  }

  private windowOf({ tcpFlags, tcpWindow }: Datagram, side: Side): number {
    const { flow } = this;
    const peer = peerOf(side);
    if ((tcpFlags & TcpFlag.syn) !== 0 || this.declinesScale(side) || this.declinesScale(peer)) return tcpWindow;
    if (flow.sideHas(side, TcpSideFlag.sentSyn)) return tcpWindow << flow.scaleOf(side);
    return Math.min(GUESSED_WINDOW, tcpWindow << MAX_SCALE);
  }
}
