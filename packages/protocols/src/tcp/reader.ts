import { type Context, type Packet, Protocol, TcpFlag, type Value } from '@snf/runtime';
import { type Parser, type Problem, problem, type Sender } from '../parser.ts';
import { hasBrokenHeader, hasRightIpChecksum, hasRightTcpChecksum } from './checksums.ts';
import { Connection } from './connection.ts';
import type { StreamConsumer } from './consumer.ts';
import type { Datagram } from './datagram.ts';
import { Dialogue, type Listener, type Moment } from './dialogue.ts';
import { Fragments } from './fragments.ts';
import type { Trust } from './pieces.ts';
import { comesFromServer } from './roles.ts';
import { peerOf, SIDES, type Side, TcpSideFlag, TcpState } from './state.ts';
import { TcpStream } from './stream.ts';

/** Takes packets through defragmentation and reassembly to a parser. It keeps nothing from one call to the next. */
export class Reader<State, Message> implements Listener {
  private readonly parser: Parser<State, Message>;
  private readonly key: string;
  private readonly state: TcpState;
  private readonly streams: readonly TcpStream[];
  private readonly connection: Connection;
  private readonly dialogue: Dialogue;
  private ctx!: Context;
  private messages: (Message | Problem)[] = [];

  constructor(parser: Parser<State, Message>) {
    this.parser = parser;
    this.key = `${parser.name}.parser`;
    this.state = new TcpState(`${parser.name}.`);
    this.dialogue = new Dialogue(this.state, this, (side) => this.streams[side]);
    this.streams = SIDES.map((side) => new TcpStream(this.state, side, this.consumerOf(side)));
    this.connection = new Connection(this.state, this.streams, comesFromServer, true);
  }

  read(packet: Packet, ctx: Context): (Message | Problem)[] {
    const side = ctx.direction === 'forward' ? 0 : 1;
    this.ctx = ctx;
    this.messages = [];
    if (packet.isFragment) {
      for (const { datagram, isSound } of new Fragments(ctx, this.state.prefix).add(packet, side)) {
        this.readDatagram(datagram, side, isSound);
      }
    } else this.readDatagram(packet, side, undefined);
    return this.messages;
  }

  flush(ctx: Context): (Message | Problem)[] {
    this.ctx = ctx;
    this.messages = [];
    if (this.load()) {
      this.finish();
      this.state.save(ctx);
    }
    return this.messages;
  }

  save(): Value {
    return (this.ctx.get(this.key) as Value | undefined) ?? null;
  }

  restore(state: Value): void {
    this.ctx.put(this.key, state ?? undefined);
  }

  replay(side: Side, bytes: Uint8Array): void {
    this.parser.push(this.parserState(), this.senderOf(side), bytes);
  }

  gap(side: Side, lostBytes: number): void {
    this.report(this.parser.gap(this.parserState(), this.senderOf(side), lostBytes));
  }

  end(side: Side): void {
    this.report(this.parser.end(this.parserState(), this.senderOf(side)));
  }

  private consumerOf(side: Side): StreamConsumer {
    return {
      save: () => this.dialogue.save(side),
      restore: (moment) => this.dialogue.restore(side, moment as Moment),
      skip: (lostBytes) => this.gap(side, lostBytes),
      restart: () => this.dialogue.restart(side),
    };
  }

  private load(): boolean {
    const isKnown = this.state.load(this.ctx);
    for (const stream of this.streams) stream.begin(this.ctx);
    return isKnown;
  }

  /** `hasSoundFragments` is undefined for a packet that came whole. */
  private readDatagram(packet: Datagram, side: Side, hasSoundFragments: boolean | undefined): void {
    const { protocol, ipPayload } = packet;
    if (hasBrokenHeader(packet, ipPayload)) return;
    if (protocol === Protocol.udp && packet.payload.length > 0) {
      this.report(this.parser.datagram?.(side === 0 ? 'client' : 'server', packet.payload) ?? []);
    } else if (protocol === Protocol.tcp) {
      const hasSoundIp = hasSoundFragments ?? hasRightIpChecksum(packet, ipPayload);
      this.load();
      this.readTcp(packet, side, hasSoundIp && hasRightTcpChecksum(packet, ipPayload));
      this.state.save(this.ctx);
    }
  }

  private readTcp(packet: Datagram, side: Side, isSound: boolean): void {
    const { ctx, state, connection } = this;
    const isBelieved = connection.believes(side, isSound);
    if (isBelieved && connection.isReplacedBy(ctx, packet, side)) {
      this.finish();
      connection.restart(ctx, packet, side, isSound);
      this.restore(null);
    }
    const trust = connection.track(ctx, packet, side, isSound, isBelieved);
    state.setSide(side, TcpSideFlag.seen);
    this.drain(peerOf(side));
    if (packet.payloadLength > 0 && trust !== undefined && state.sideHas(side, TcpSideFlag.tracked)) {
      this.readSegment(packet, this.streams[side], trust, isBelieved);
    } else this.drain(side);
    for (const each of SIDES) this.dialogue.endIfClosed(ctx, each);
  }

  private readSegment(packet: Datagram, stream: TcpStream, trust: Trust, isBelieved: boolean): void {
    const { side } = stream;
    const { payload, payloadLength } = packet;
    const seq = (packet.tcpSeq + ((packet.tcpFlags & TcpFlag.syn) === 0 ? 0 : 1)) | 0;
    // One byte before the start is how a keep-alive looks.
    if (stream.isLate(seq) && isBelieved && !stream.fillGap(seq, payload, (chunk) => this.push(side, chunk))) {
      if (payloadLength > 1) this.messages.push(problem('lateBytes'));
    }
    const chunk = stream.accept(packet, seq, payload, trust);
    if (chunk !== undefined) this.consume(side, chunk);
    this.drain(side);
    stream.stepOverUncaptured(seq, payload.length, payloadLength);
  }

  private finish(): void {
    for (const side of SIDES) this.drain(side, true);
    for (const side of SIDES) this.dialogue.end(side);
  }

  private drain(side: Side, givesUpGaps: boolean = false): void {
    const stream = this.streams[side];
    for (let chunk = stream.poll(givesUpGaps); chunk !== undefined; chunk = stream.poll(givesUpGaps)) {
      this.consume(side, chunk);
    }
  }

  private consume(side: Side, chunk: Uint8Array): void {
    this.dialogue.noteChunk(side, chunk, this.streams[peerOf(side)].snapshot as Moment | undefined);
    this.push(side, chunk);
  }

  private push(side: Side, chunk: Uint8Array): void {
    const state = this.parserState();
    if (!this.parser.isDone(state)) this.report(this.parser.push(state, this.senderOf(side), chunk));
  }

  private parserState(): State {
    const { ctx, key } = this;
    if (ctx.get(key) === undefined) ctx.put(key, this.parser.start() as Value);
    return ctx.get(key) as State;
  }

  private senderOf(side: Side): Sender {
    return this.state.isClient(side) ? 'client' : 'server';
  }

  private report(messages: readonly (Message | Problem)[]): void {
    for (const message of messages) this.messages.push(message);
  }
}
