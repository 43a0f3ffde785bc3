import { type Context, type Packet, Protocol, TcpFlag, type Verdict } from '@snf/runtime';
import { BUFFERS } from './detect/buffers.ts';
import { Inspector } from './detect/inspector.ts';
import type { RuleSet } from './detect/rule-set.ts';
import { senderOf } from './flow/datagram.ts';
import { defragment } from './flow/fragments.ts';
import { reusesPorts, trackTcp } from './flow/handshake.ts';
import { accept, pollHeld, skipTo } from './flow/reassembly.ts';
import { FlowFlag, FlowState, peerOf, type Side, SideFlag, SideWord, sideAt } from './flow/state.ts';
import { type Datagram, Situation } from './rules/rule.ts';

const DECIDED: number = FlowFlag.dropped | FlowFlag.passed;

/** Takes packets through defragmentation and reassembly to the rules. It keeps nothing from one call to the next. */
export class Engine {
  private readonly flow: FlowState;
  private readonly inspector: Inspector;
  private readonly midstream: boolean;

  constructor(rules: RuleSet, fingerprint: number, midstream: boolean) {
    this.flow = new FlowState(fingerprint);
    this.inspector = new Inspector(rules, this.flow);
    this.midstream = midstream;
  }

  process(packet: Packet, ctx: Context): Verdict {
    const { flow, inspector } = this;
    const side = ctx.direction === 'forward' ? 0 : 1;
    flow.load(ctx);
    inspector.beginPacket();
    if (packet.isFragment) {
      this.inspectOutsideFlow(ctx, packet, side, Situation.notReassembled);
      const whole = flow.has(DECIDED) ? undefined : defragment(ctx, packet);
      if (whole !== undefined) this.inspect(ctx, whole, side, Situation.reassembled);
    } else if (packet.quoted === undefined) this.inspect(ctx, packet, side, Situation.notReassembled);
    else this.inspectOutsideFlow(ctx, packet, side, Situation.notReassembled);
    flow.save(ctx);
    return inspector.drops || flow.has(FlowFlag.dropped) ? 'drop' : 'forward';
  }

  /** Inspects what still waits behind a gap. */
  end(ctx: Context): void {
    this.flow.load(ctx);
    this.inspector.beginPacket();
    this.inspectHeld(ctx, 0, 'all');
    this.inspectHeld(ctx, 1, 'all');
  }

  private situationOf(side: Side, isEstablished: boolean): number {
    const direction = this.flow.isClient(side) ? Situation.toServer : Situation.toClient;
    return direction | (isEstablished ? Situation.established : Situation.notEstablished);
  }

  /** A fragment or an ICMP error travels with a flow, but says nothing about its state. */
  private inspectOutsideFlow(ctx: Context, packet: Datagram, side: Side, origin: number): void {
    this.inspectAlone(ctx, packet, this.situationOf(side, false) | origin | Situation.firstOfDirection);
  }

  private inspectAlone(ctx: Context, packet: Datagram, situation: number): void {
    if (this.flow.has(DECIDED)) return;
    const payload = BUFFERS.payload.read(packet);
    this.inspector.nominatePacket(payload);
    if (payload !== undefined) this.inspector.nominateLoose(payload);
    this.inspector.evaluate(ctx, packet, situation);
  }

  private inspect(ctx: Context, packet: Datagram, side: Side, origin: number): void {
    const { flow } = this;
    const isTcp = packet.protocol === Protocol.tcp;
    if (isTcp && reusesPorts(flow, packet, side)) {
      this.inspectHeld(ctx, 0, 'all');
      this.inspectHeld(ctx, 1, 'all');
      flow.restart(ctx);
    }
    const isEstablished = isTcp
      ? trackTcp(ctx, flow, packet, side, this.midstream)
      : flow.sideHas(peerOf(side), SideFlag.seen);
    if (flow.has(DECIDED)) return;
    const novelty = flow.sideHas(side, SideFlag.seen) ? 0 : Situation.firstOfDirection;
    const situation = this.situationOf(side, isEstablished) | Situation.inFlow | origin | novelty;
    flow.setSide(side, SideFlag.seen);
    const flags = packet.tcpFlags;
    if ((flags & TcpFlag.ack) !== 0) this.inspectHeld(ctx, peerOf(side), packet.tcpAck);
    const isStray = (flags & TcpFlag.rst) !== 0 || ((flags & TcpFlag.syn) !== 0 && isEstablished);
    if (isTcp && packet.payloadLength > 0 && !isStray && flow.sideHas(side, SideFlag.tracked)) {
      this.inspectSegment(ctx, packet, side, situation);
    } else this.inspectAlone(ctx, packet, situation);
  }

  private inspectSegment(ctx: Context, packet: Datagram, side: Side, situation: number): void {
    const { flow, inspector } = this;
    const { payload, payloadLength } = packet;
    const at = sideAt(side);
    const seq = (packet.tcpSeq + ((packet.tcpFlags & TcpFlag.syn) === 0 ? 0 : 1)) | 0;
    if (((seq - flow.words[at + SideWord.unseenBefore]) | 0) < 0) {
      // The stream went on without these bytes, so they are inspected by themselves.
      const late = payload.subarray(0, Math.max(0, (flow.words[at + SideWord.nextSeq] - seq) | 0));
      if (late.length > 0) inspector.nominateLoose(late);
      inspector.nominatePacket(payload);
      inspector.evaluate(ctx, packet, situation);
      const rest = accept(ctx, flow, side, seq, payload);
      if (rest !== undefined) this.inspectChunk(ctx, packet, side, rest);
    } else {
      const chunk =
        payload.length === 0 ? undefined : (accept(ctx, flow, side, seq, payload) ?? pollHeld(ctx, flow, side));
      if (chunk !== undefined) inspector.nominateChunk(ctx, packet, side, chunk);
      inspector.nominatePacket(payload);
      inspector.evaluate(ctx, packet, situation);
    }
    this.inspectHeld(ctx, side, undefined);
    const isCutShort = payload.length < payloadLength && !flow.sideHas(side, SideFlag.holds);
    if (isCutShort && flow.words[at + SideWord.nextSeq] === ((seq + payload.length) | 0)) {
      skipTo(ctx, flow, side, seq + payloadLength);
    }
  }

  private inspectHeld(ctx: Context, side: Side, acked: number | 'all' | undefined): void {
    const { flow } = this;
    while (!flow.has(DECIDED)) {
      const chunk = pollHeld(ctx, flow, side, acked);
      if (chunk === undefined) return;
      this.inspectChunk(ctx, senderOf(ctx.flow, side), side, chunk);
    }
  }

  private inspectChunk(ctx: Context, sender: Datagram, side: Side, chunk: Uint8Array): void {
    const situation = this.situationOf(side, this.flow.has(FlowFlag.established));
    this.inspector.nominateChunk(ctx, sender, side, chunk);
    this.inspector.evaluate(ctx, sender, situation | Situation.inFlow | Situation.notReassembled);
  }
}
