import {
  Connection,
  comesFromServer,
  Dialogue,
  Fragments,
  hasBrokenHeader,
  hasRightIpChecksum,
  hasRightTcpChecksum,
  senderOf,
  TcpFlowFlag,
  TcpSideFlag,
  type Trust,
} from '@snf/protocols';
import { type Context, type Packet, Protocol, TcpFlag, type Verdict } from '@snf/runtime';
import { BUFFERS } from './detect/buffers.ts';
import { Inspector } from './detect/inspector.ts';
import type { RuleSet } from './detect/rule-set.ts';
import { hasKey, innerOf, OuterRound, shellOf } from './detect/tunnels.ts';
import { type AppHook, listenerOf } from './flow/app-hook.ts';
import { Express } from './flow/express.ts';
import { serverVotes } from './flow/roles.ts';
import { FlowFlag, FlowState, peerOf, SIDES, type Side } from './flow/state.ts';
import { type Parsing, Stream } from './flow/stream.ts';
import { PacketCopy } from './packet-copy.ts';
import { type Datagram, Situation } from './rules/rule.ts';
import { sharedKernel } from './scan/kernel.ts';

/** Takes packets through defragmentation and reassembly to the rules. It keeps nothing from one call to the next. */
export class Engine {
  private readonly flow: FlowState;
  private readonly streams: readonly Stream[];
  private readonly connection: Connection;
  private readonly inspector: Inspector;
  private readonly parsing: Parsing;
  private readonly copy: PacketCopy | undefined;
  private readonly express: Express;
  private readonly midstream: boolean;
  private readonly dropsStreams: boolean;
  private ctx!: Context;

  constructor(rules: RuleSet, fingerprint: number, midstream: boolean) {
    this.flow = new FlowState(fingerprint);
    this.inspector = new Inspector(rules, this.flow);
    this.parsing = this.parsingOf(this.inspector.app);
    this.streams = SIDES.map((side) => new Stream(this.flow, side, rules.rescanNeeds, this.parsing));
    this.connection = new Connection(
      this.flow,
      this.streams.map(({ tcp }) => tcp),
      (packet) => comesFromServer(packet, () => serverVotes(packet, rules.roles)),
      midstream,
    );
    const kernel = sharedKernel();
    this.copy = kernel && new PacketCopy(kernel);
    this.express = new Express(this.flow, this.connection, this.inspector.app, rules);
    this.midstream = midstream;
    this.dropsStreams = rules.dropsStreams;
  }

  process(packet: Packet, ctx: Context): Verdict {
    const { flow } = this;
    const side = ctx.direction === 'forward' ? 0 : 1;
    const { outer } = packet;
    const copy = this.copy?.take(packet);
    const isSound = copy?.isSoundTcp() === true;
    flow.open(ctx);
    if (copy?.protocol === Protocol.udp && outer === undefined && this.express.passesDatagram(copy, side))
      return 'forward';
    const isExpress = isSound && outer === undefined && this.express.take(ctx, copy as PacketCopy, side);
    const verdict = isExpress ? 'forward' : this.inspectPacket(ctx, packet, outer, copy, side, isSound);
    flow.save(ctx);
    return verdict;
  }

  end(ctx: Context): void {
    this.flow.open(ctx);
    this.begin(ctx);
    this.finishConnection(ctx);
  }

  private inspectPacket(
    ctx: Context,
    packet: Packet,
    outer: Packet | undefined,
    copy: Datagram | undefined,
    side: Side,
    isSound: boolean,
  ): Verdict {
    const origin = Situation.notReassembled;
    this.begin(ctx);
    if (outer !== undefined) this.inspectOuters(ctx, packet, outer, side);
    if (copy?.protocol === Protocol.tcp) this.inspectConnection(ctx, copy, side, origin, isSound);
    else if (copy !== undefined) this.inspectDatagram(ctx, copy, side, origin);
    else if (packet.isFragment) this.inspectFragment(ctx, packet, side);
    else if (packet.quoted === undefined) this.inspect(ctx, packet, side, origin);
    else this.inspectOutsideFlow(ctx, packet, side, origin);
    return this.inspector.drops || this.flow.has(FlowFlag.dropped) ? 'drop' : 'forward';
  }

  private parsingOf(hook: AppHook): Parsing {
    const end = (side: Side): void => {
      const { ctx } = this;
      this.streams[side].beginChunk(0);
      if (!this.flow.has(FlowFlag.decided))
        hook.end(ctx, senderOf(ctx.flow, side), this.streams[side], this.heldSituation(side));
    };
    const listener = listenerOf(hook, () => this.ctx, end);
    return { hook, dialogue: new Dialogue(this.flow, listener, (side) => this.streams[side].tcp) };
  }

  private begin(ctx: Context): void {
    if (this.ctx !== ctx || !this.flow.isPlain) {
      for (const stream of this.streams) stream.begin(ctx);
      this.ctx = ctx;
    }
    this.inspector.beginPacket();
  }

  private situationOf(side: Side, isEstablished: boolean): number {
    const direction = this.flow.isClient(side) ? Situation.toServer : Situation.toClient;
    return direction | (isEstablished ? Situation.established : Situation.notEstablished);
  }

  /** That of bytes whose packet is gone. */
  private heldSituation(side: Side): number {
    return this.situationOf(side, this.flow.isEstablished) | Situation.inFlow | Situation.notReassembled;
  }

  private inspectFragment(ctx: Context, packet: Datagram, side: Side): void {
    this.inspectOutsideFlow(ctx, packet, side, Situation.notReassembled);
    if (this.flow.has(FlowFlag.decided)) return;
    for (const { datagram, isSound } of new Fragments(ctx, '').add(packet, side)) {
      // A tunnel's fragments travel with the flow of the packet in them, if it is open.
      const key = senderOf(ctx.flow, side);
      const inner = hasKey(datagram, key) ? undefined : innerOf(datagram);
      if (inner === undefined) this.inspect(ctx, datagram, side, Situation.reassembled, isSound);
      else if (inner.isFragment || !hasKey(inner, key))
        this.inspectOutsideFlow(ctx, inner, side, Situation.reassembled);
      else this.inspect(ctx, inner, side, Situation.reassembled, isSound ? undefined : false);
    }
  }

  /** A tunnel has no flow of its own, and to pass it is not to pass what it carries. */
  private inspectOuters(ctx: Context, packet: Packet, first: Packet, side: Side): void {
    const { inspector } = this;
    for (
      let inner = packet, outer: Packet | undefined = first;
      outer !== undefined;
      inner = outer, outer = outer.outer
    ) {
      inspector.outer = new OuterRound(packet, !this.flow.sideHas(side, TcpSideFlag.seen));
      this.inspectOutsideFlow(ctx, shellOf(outer, inner), side, Situation.notReassembled);
      inspector.outer = undefined;
      inspector.actions.passes = false;
    }
  }

  /** A fragment, an ICMP error or a broken packet travels with a flow, but says nothing about its state. */
  private inspectOutsideFlow(ctx: Context, packet: Datagram, side: Side, origin: number): void {
    this.inspectAlone(ctx, packet, this.situationOf(side, false) | origin | Situation.firstOfDirection);
  }

  private inspectAlone(ctx: Context, packet: Datagram, situation: number): void {
    if (this.flow.has(FlowFlag.decided)) return;
    const payload = BUFFERS.payload.read(packet);
    this.inspector.nominatePacket(payload);
    if (payload !== undefined) this.inspector.nominateLoose(payload);
    this.inspector.evaluate(ctx, packet, situation);
  }

  /** `hasSoundFragments` is undefined for a packet that came whole. */
  private inspect(ctx: Context, packet: Datagram, side: Side, origin: number, hasSoundFragments?: boolean): void {
    const { ipPayload } = packet;
    if (hasBrokenHeader(packet, ipPayload)) this.inspectOutsideFlow(ctx, packet, side, origin);
    else if (packet.protocol === Protocol.tcp) {
      const hasSoundIp = hasSoundFragments ?? hasRightIpChecksum(packet, ipPayload);
      this.inspectConnection(ctx, packet, side, origin, hasSoundIp && hasRightTcpChecksum(packet, ipPayload));
    } else this.inspectDatagram(ctx, packet, side, origin);
  }

  private inspectDatagram(ctx: Context, packet: Datagram, side: Side, origin: number): void {
    const isEstablished = this.flow.sideHas(peerOf(side), TcpSideFlag.seen);
    const situation = this.enterFlow(side, isEstablished) | origin;
    if (packet.protocol === Protocol.udp && packet.payloadLength > 0 && !this.flow.has(FlowFlag.decided)) {
      this.parsing.hook.datagram(ctx, packet, side, situation);
    }
    this.inspectAlone(ctx, packet, situation);
  }

  private inspectConnection(ctx: Context, packet: Datagram, side: Side, origin: number, isSound: boolean): void {
    this.inspectTcp(ctx, packet, side, origin, isSound);
    if (!this.flow.eitherSideHas(TcpSideFlag.sentFin) && !this.flow.has(TcpFlowFlag.reset)) return;
    this.parsing.dialogue.endIfClosed(ctx, side);
    this.parsing.dialogue.endIfClosed(ctx, peerOf(side));
  }

  /** The situation of a packet that belongs to its flow. */
  private enterFlow(side: Side, isEstablished: boolean): number {
    const novelty = this.flow.sideHas(side, TcpSideFlag.seen) ? 0 : Situation.firstOfDirection;
    this.flow.setSide(side, TcpSideFlag.seen);
    return this.situationOf(side, isEstablished) | Situation.inFlow | novelty;
  }

  private inspectTcp(ctx: Context, packet: Datagram, side: Side, origin: number, isSound: boolean): void {
    const { flow, connection } = this;
    const isBelieved = connection.believes(side, isSound);
    if (isBelieved && connection.isReplacedBy(ctx, packet, side)) this.restart(ctx, packet, side, isSound);
    if (flow.has(FlowFlag.decided) && (packet.tcpFlags & (TcpFlag.syn | TcpFlag.fin | TcpFlag.rst)) === 0) {
      // Only the numbers are kept up, to know the connection's end.
      this.streams[side].tcp.stepOver(packet.tcpSeq, packet.payloadLength);
      return;
    }
    const wasEstablished = flow.isEstablished;
    const trust = connection.track(ctx, packet, side, isSound, isBelieved);
    if (flow.has(FlowFlag.decided)) return;
    const hasData = packet.payloadLength > 0;
    // A bare ACK that ends the handshake still belongs to it.
    let situation = this.enterFlow(side, wasEstablished || (hasData && flow.isEstablished)) | origin;
    // With Fast Open the server acts on the data in a SYN.
    if (hasData && this.midstream) situation |= Situation.established;
    if (flow.sideHas(peerOf(side), TcpSideFlag.keepsBytes)) this.inspectHeld(ctx, peerOf(side));
    if (hasData && trust !== undefined && flow.sideHas(side, TcpSideFlag.tracked)) {
      this.inspectSegment(ctx, packet, this.streams[side], situation, trust, isBelieved);
      return;
    }
    if (flow.sideHas(side, TcpSideFlag.keepsBytes)) this.inspectHeld(ctx, side);
    const isIgnored = trust === undefined && !flow.has(TcpFlowFlag.reset);
    this.inspector.isStray = (isIgnored || !isBelieved) && (situation & Situation.firstOfDirection) === 0;
    this.inspectAlone(ctx, packet, situation);
  }

  private restart(ctx: Context, packet: Datagram, side: Side, isSound: boolean): void {
    this.finishConnection(ctx);
    for (const stream of this.streams) stream.forgetAlerts();
    this.connection.restart(ctx, packet, side, isSound);
    this.parsing.hook.restore(ctx, null);
  }

  private inspectSegment(
    ctx: Context,
    packet: Datagram,
    stream: Stream,
    situation: number,
    trust: Trust,
    isBelieved: boolean,
  ): void {
    const { flow, inspector } = this;
    const { side, tcp } = stream;
    const { payload, payloadLength } = packet;
    const seq = (packet.tcpSeq + ((packet.tcpFlags & TcpFlag.syn) === 0 ? 0 : 1)) | 0;
    const isLate = tcp.isLate(seq);
    if (isLate) this.inspectLate(ctx, packet, stream, seq, situation, isBelieved);
    const chunk = tcp.accept(packet, seq, payload, trust) ?? tcp.poll();
    if (chunk !== undefined) this.takeChunk(ctx, packet, stream, chunk, situation);
    if (!isLate) inspector.nominatePacket(payload);
    inspector.evaluate(ctx, packet, situation);
    this.inspectHeld(ctx, side, situation & Situation.established);
    if (this.dropsStreams && !flow.sideHas(side, TcpSideFlag.acknowledged)) {
      this.dropEarly(ctx, packet, tcp.waitingAround(seq, payload.length), situation);
    }
    tcp.stepOverUncaptured(seq, payload.length, payloadLength);
  }

  private takeChunk(ctx: Context, sender: Datagram, stream: Stream, chunk: Uint8Array, situation: number): void {
    const { parsing } = this;
    const peer = peerOf(stream.side);
    const canGoBack = this.flow.sideHas(peer, TcpSideFlag.hasCheckpoint);
    stream.beginChunk(chunk.length);
    parsing.dialogue.noteChunk(stream.side, chunk, canGoBack ? this.streams[peer].moment : undefined);
    parsing.hook.chunk(ctx, sender, stream, chunk, situation);
    this.inspector.nominateChunk(ctx, sender, stream, chunk);
  }

  /** The stream went on without these bytes. */
  private inspectLate(
    ctx: Context,
    packet: Datagram,
    stream: Stream,
    seq: number,
    situation: number,
    isBelieved: boolean,
  ): void {
    const { inspector } = this;
    const { payload } = packet;
    stream.beginChunk(0);
    const inspect = (chunk: Uint8Array): void => {
      inspector.nominateChunk(ctx, packet, stream, chunk);
      inspector.nominatePacket(payload);
      inspector.evaluate(ctx, packet, situation);
    };
    if (isBelieved && stream.tcp.fillGap(seq, payload, inspect)) return;
    const late = payload.subarray(0, Math.max(0, (stream.tcp.next - seq) | 0));
    if (late.length > 0) inspector.nominateLoose(late);
    inspector.nominatePacket(payload);
    inspector.evaluate(ctx, packet, situation);
  }

  /** Until the receiver has agreed on the numbers, it may well have the bytes of a gap: a drop cannot wait for them. */
  private dropEarly(ctx: Context, packet: Datagram, waiting: Uint8Array | undefined, situation: number): void {
    const { flow, inspector } = this;
    if (waiting === undefined || flow.has(FlowFlag.decided) || !inspector.wouldDrop(ctx, packet, waiting, situation))
      return;
    inspector.nominateLoose(waiting);
    inspector.evaluate(ctx, packet, situation);
    if (inspector.drops) flow.set(FlowFlag.dropped);
  }

  private finishConnection(ctx: Context): void {
    for (const side of SIDES) this.inspectHeld(ctx, side, 0, true);
    for (const side of SIDES) this.parsing.dialogue.end(side);
  }

  private inspectHeld(ctx: Context, side: Side, more: number = 0, givesUpGaps: boolean = false): void {
    const { flow, inspector } = this;
    const stream = this.streams[side];
    let sender: Datagram | undefined;
    while (!flow.has(FlowFlag.decided)) {
      const chunk = stream.tcp.poll(givesUpGaps);
      if (chunk === undefined) return;
      sender ??= senderOf(ctx.flow, side);
      const situation = this.heldSituation(side) | more;
      this.takeChunk(ctx, sender, stream, chunk, situation);
      inspector.evaluate(ctx, sender, situation);
    }
  }
}
