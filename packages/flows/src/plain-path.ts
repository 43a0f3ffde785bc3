import { LinkType, ParseResult, Protocol } from '@snf/packet';
import { isTunnelPort, type PacketView, plainHeaderLength } from '@snf/packet/internal';
import { type Admitted, GroupSize } from './admitted.ts';
import { FlowField, FlowState, FlowTime, flagsOf, MATCH_BITS, Match } from './flow-record.ts';
import { confirm, hashKey } from './flow-table.ts';
import { hintOf } from './hints.ts';
import type { LiveFlows } from './live-flows.ts';
import { NONE } from './rows.ts';
import { followSteady, staysSteady } from './tcp-phase.ts';

/** Offsets in a plain frame. */
enum At {
  ip = 14,
  ipLength = 16,
  src = 26,
  dst = 30,
  ports = 34,
  dstPort = 36,
  seq = 38,
  ack = 42,
  udpEnd = ports + 8,
  tcpFlags = 47,
}

/** The columns of a batch that admission reads. */
export interface FrameColumns {
  readonly bytes: Uint8Array;
  readonly view: DataView;
  readonly offsets: Int32Array;
  readonly capturedLengths: Int32Array;
  readonly wireLengths: Uint32Array;
  readonly linkTypes: Uint16Array;
  readonly timesUs: Float64Array;
  readonly tenants?: Int32Array | undefined;
}

/**
 * Admits the common packets, which are plain and of a known flow, stage by stage over a group of frames. Its loops are
 * arrow functions, in which V8 takes the fields of a lone instance for constants.
 */
export class PlainPath {
  /** The flows that the frames of the group most likely have. */
  readonly guessedFlows: Int32Array = new Int32Array(GroupSize.most);
  private readonly flows: LiveFlows;
  private readonly admitted: Admitted;
  private readonly guesses: Int32Array = new Int32Array(GroupSize.most);
  /** 0 for a frame that is left to `Admission.admit`. */
  private readonly headerLengths: Int32Array = new Int32Array(GroupSize.most);
  private first: number = 0;

  constructor(flows: LiveFlows, admitted: Admitted) {
    this.admitted = admitted;
    this.flows = flows;
  }

  /** Guesses the flows of `count` frames, and loads their rows. `parser` is for those that are not plain. */
  lookUp(frames: FrameColumns, first: number, count: number, parser: PacketView): void {
    this.first = first;
    if (this.hashPlain(frames, count, parser.depthLimit > 0) < count) this.hashOthers(frames, count, parser);
    this.flows.table.prefetch(this.guesses, this.guessedFlows, count);
  }

  /**
   * Admits frames that were looked up, from `start` on, up to the first that does more than keep its flow alive, or that
   * comes after something to be polled. Returns the index of that one, or `end`.
   */
  readonly admit = ({ view, offsets, timesUs, tenants }: FrameColumns, start: number, end: number): number => {
    const { flows, guesses, headerLengths, first, admitted: into } = this;
    const { words, doubles } = flows.table.records;
    const { quietUntilUs } = flows;
    const tickUs = flows.ticks.firstDueUs;
    let { nowUs } = flows;
    let { count } = into;
    let index = start;
    for (; index < end; index++) {
      const headerLength = headerLengths[index - first];
      const timeUs = timesUs[index];
      const nextUs = Math.max(timeUs, nowUs);
      if (headerLength === 0 || nextUs > quietUntilUs || nextUs >= tickUs) break;
      const at = offsets[index];
      const isUdp = headerLength === At.udpEnd;
      const match = confirm(
        words,
        guesses[index - first],
        tenants === undefined ? 0 : tenants[index],
        isUdp ? Protocol.udp : Protocol.tcp,
        view.getInt32(at + At.src),
        view.getInt32(at + At.dst),
        view.getInt32(at + At.ports),
      );
      if (match === NONE) break;
      const slot = match >> MATCH_BITS;
      const reverse = match & Match.reverse;
      const state = words[slot * FlowField.words + FlowField.state];
      if (reverse !== 0 && state & (FlowState.unanswered | FlowState.awaitsReply)) break;
      if (!isUdp) {
        if (!staysSteady(state, view.getUint8(at + At.tcpFlags))) break;
        const length = view.getUint16(at + At.ipLength) + At.ip - headerLength;
        const ownAt = slot * FlowField.words + FlowField.seqs + reverse;
        followSteady(words, ownAt, view.getInt32(at + At.seq), view.getInt32(at + At.ack), length);
      }
      const flowTimeUs = Math.max(timeUs, doubles[slot * FlowTime.doubles + FlowTime.latestPacketUs]);
      nowUs = nextUs;
      doubles[slot * FlowTime.doubles + FlowTime.latestPacketUs] = flowTimeUs;
      doubles[slot * FlowTime.doubles + FlowTime.lastSeenUs] = nowUs;
      into.indexes[count] = index;
      into.flows[count] = slot;
      into.flags[count] = flagsOf(match);
      into.headerLengths[count] = headerLength;
      into.depths[count] = 0;
      into.flowTimesUs[count++] = flowTimeUs;
    }
    flows.nowUs = nowUs;
    into.count = count;
    return index;
  };

  /** Returns how many of the frames are plain. */
  private readonly hashPlain = (frames: FrameColumns, count: number, opensTunnels: boolean): number => {
    const { view, offsets, capturedLengths, linkTypes, tenants } = frames;
    const { guesses, headerLengths, first } = this;
    let plain = 0;
    for (let member = 0; member < count; member++) {
      const at = offsets[first + member];
      const captured = capturedLengths[first + member];
      let length =
        linkTypes[first + member] === LinkType.ethernet ? plainHeaderLength(view, at, captured, captured) : 0;
      if (opensTunnels && length === At.udpEnd && isTunnelPort(view.getUint16(at + At.dstPort))) length = 0;
      headerLengths[member] = length;
      if (length === 0) continue;
      plain++;
      guesses[member] = hashKey(
        tenants === undefined ? 0 : tenants[first + member],
        0,
        length === At.udpEnd ? Protocol.udp : Protocol.tcp,
        view.getInt32(at + At.src),
        view.getInt32(at + At.dst),
        view.getInt32(at + At.ports),
      );
    }
    return plain;
  };

  private hashOthers(frames: FrameColumns, count: number, parser: PacketView): void {
    for (let member = 0; member < count; member++) {
      if (this.headerLengths[member] !== 0) continue;
      const index = this.first + member;
      const isIp = parseFrame(parser, frames, index) === ParseResult.ip;
      this.guesses[member] = isIp ? hintOf(parser, frames.tenants?.[index] ?? 0) : 0;
    }
  }
}

/** Returns a ParseResult. */
export function parseFrame(packet: PacketView, frames: FrameColumns, index: number): number {
  const { bytes, view, offsets, capturedLengths, wireLengths, linkTypes } = frames;
  return packet.parse(bytes, view, offsets[index], capturedLengths[index], wireLengths[index], linkTypes[index]);
}
