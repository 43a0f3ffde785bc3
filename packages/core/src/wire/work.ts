import { copyBytes } from '@snf/packet/internal';
import type { ReplicaSets } from '@snf/replication/internal';
import { MAX_FLOW_ID, type Message, WireError } from './message.ts';
import type { Writer } from './writer.ts';

export enum WorkKind {
  packet = 0,
  /** The end of a flow is clocked, logged and replayed like a packet. */
  endIdle = 1,
  endInput = 2,
  /** Not clocked: a later clock has been released elsewhere, so state up to this one may go. */
  forget = 3,
  /** Not clocked: send the state at this clock to the seat in `peer`. */
  handOver = 4,
}

/** These share a byte with the PacketFlag bits. */
export enum WorkFlag {
  /** The flow has no state yet: its binding comes along. */
  opens = 8,
  /** The flow's previous packet went to the seat in `peer`. */
  moved = 16,
  /** Take the clock and the state, but run no NF: for lost packets, and for moving an idle flow. */
  skipped = 32,
  /** It may be what killed earlier units. */
  suspect = 64,
}

const TICKET: number = 0;
const FLOW: number = 4;
const CLOCK: number = 8;
const NOW_US: number = 16;
const NUMBER: number = 24;
const WIRE_LENGTH: number = 32;
const CAPTURED_LENGTH: number = 36;
const CARRIED_LENGTH: number = 40;
const LINK_TYPE: number = 44;
const PEER: number = 46;
const KIND: number = 48;
const FLAGS: number = 49;
const UNCHANGED_FOR: number = 50;
const REPLICA_WORDS: number = 54;
/** The binding follows its length directly, because together they are a new flow's state. */
const BINDING_LENGTH: number = 55;
const HEADER_BYTES: number = 57;

/** Gives each flow's binding: its keys and reservations. */
export interface Bindings {
  bindingLength(flow: number): number;
  writeBinding(flow: number, to: DataView, at: number): void;
}

/** One packet or pseudo-packet on its way to a unit. Instances are reused: read one before the next is loaded. */
export class Work {
  kind: number = WorkKind.packet;
  flags: number = 0;
  flow: number = 0;
  /** Epoch microseconds, as the NFs see them. */
  nowUs: number = 0;
  /** The packet's place in the input, from 1. */
  number: number = 0;
  wireLength: number = 0;
  capturedLength: number = 0;
  /** How much of the frame travels: only its headers, when no NF reads payloads. */
  carriedLength: number = 0;
  linkType: number = 0;
  view: DataView = new DataView(new ArrayBuffer(0));
  frameAt: number = 0;

  ticket: number = 0;
  clock: number = 0;
  peer: number = 0;
  /** How many of the flow's latest packets left its state as it was: a replica that much older is still current. */
  unchangedFor: number = 0;

  // Set by `read` alone.
  stateAt: number = 0;
  stateLength: number = 0;
  replicasAt: number = 0;
  replicaWords: number = 0;

  get endsFlow(): boolean {
    return this.kind === WorkKind.endIdle || this.kind === WorkKind.endInput;
  }

  /** After `read`: 32 of the seats that the flow's state should be pushed to. */
  replicaWord(index: number): number {
    return this.view.getInt32(this.replicasAt + index * 4, true);
  }

  /** Storing a reference costs a write barrier, and most records share their predecessor's bytes. */
  setView(view: DataView): void {
    if (this.view !== view) this.view = view;
  }

  /** Makes this a pseudo-packet, which has no frame. */
  setPseudo(kind: number, flow: number, flags: number): void {
    this.kind = kind;
    this.flow = flow;
    this.flags = flags;
    this.wireLength = 0;
    this.capturedLength = 0;
    this.carriedLength = 0;
  }

  /** Appends the record, and returns where it starts in `writer.view`. */
  write(writer: Writer, bindings: Bindings, replicas: ReplicaSets | undefined): number {
    const bindingLength = (this.flags & WorkFlag.opens) === 0 ? 0 : bindings.bindingLength(this.flow);
    const words = replicas === undefined ? 0 : replicas.words;
    const at = writer.reserve(HEADER_BYTES + bindingLength + words * 4 + this.carriedLength);
    const to = writer.view;
    to.setUint32(at + TICKET, this.ticket, true);
    to.setUint32(at + FLOW, this.flow, true);
    to.setFloat64(at + CLOCK, this.clock, true);
    to.setFloat64(at + NOW_US, this.nowUs, true);
    to.setFloat64(at + NUMBER, this.number, true);
    to.setUint32(at + WIRE_LENGTH, this.wireLength, true);
    to.setUint32(at + CAPTURED_LENGTH, this.capturedLength, true);
    to.setUint32(at + CARRIED_LENGTH, this.carriedLength, true);
    to.setUint16(at + LINK_TYPE, this.linkType, true);
    to.setUint16(at + PEER, this.peer, true);
    to.setUint8(at + KIND, this.kind);
    to.setUint8(at + FLAGS, this.flags);
    to.setUint32(at + UNCHANGED_FOR, this.unchangedFor, true);
    to.setUint8(at + REPLICA_WORDS, words);
    to.setUint16(at + BINDING_LENGTH, bindingLength, true);
    if (bindingLength > 0) bindings.writeBinding(this.flow, to, at + HEADER_BYTES);
    const replicasAt = at + HEADER_BYTES + bindingLength;
    if (replicas !== undefined) {
      for (let word = 0; word < words; word++) to.setInt32(replicasAt + word * 4, replicas.word(this.flow, word), true);
    }
    copyBytes(this.view, this.frameAt, to, replicasAt + words * 4, this.carriedLength);
    return at;
  }

  /** Loads the record at `at`, and returns where the next one starts. */
  read(from: DataView, at: number, end: number): number {
    if (at + HEADER_BYTES > end) throw new WireError('a work record is cut short');
    this.setView(from);
    this.ticket = from.getUint32(at + TICKET, true);
    this.flow = from.getInt32(at + FLOW, true);
    this.clock = from.getFloat64(at + CLOCK, true);
    this.nowUs = from.getFloat64(at + NOW_US, true);
    this.number = from.getFloat64(at + NUMBER, true);
    this.wireLength = from.getUint32(at + WIRE_LENGTH, true);
    this.capturedLength = from.getUint32(at + CAPTURED_LENGTH, true);
    this.carriedLength = from.getUint32(at + CARRIED_LENGTH, true);
    this.linkType = from.getUint16(at + LINK_TYPE, true);
    this.peer = from.getUint16(at + PEER, true);
    this.kind = from.getUint8(at + KIND);
    this.flags = from.getUint8(at + FLAGS);
    this.unchangedFor = from.getUint32(at + UNCHANGED_FOR, true);
    this.replicaWords = from.getUint8(at + REPLICA_WORDS);
    this.stateAt = at + BINDING_LENGTH;
    this.stateLength = 2 + from.getUint16(at + BINDING_LENGTH, true);
    this.replicasAt = this.stateAt + this.stateLength;
    this.frameAt = this.replicasAt + this.replicaWords * 4;
    const next = this.frameAt + this.carriedLength;
    if (next > end || this.flow >>> 0 >= MAX_FLOW_ID) throw new WireError('a work record is malformed');
    return next;
  }
}

/** Lists the flows of the next records, as many as fit, and returns how many. It checks nothing. */
export function peekWorkFlows(from: DataView, start: number, end: number, flows: Int32Array): number {
  let count = 0;
  for (let at = start; count < flows.length && at + HEADER_BYTES <= end; ) {
    flows[count++] = from.getInt32(at + FLOW, true) & (MAX_FLOW_ID - 1);
    at += recordBytes(from, at);
  }
  return count;
}

/** The size on the wire of the packets that a work message stands for. */
export function wireBytesOf({ view, start, end }: Message): number {
  let sum = 0;
  for (let at = start; at < end; at += recordBytes(view, at)) sum += view.getUint32(at + WIRE_LENGTH, true);
  return sum;
}

function recordBytes(from: DataView, at: number): number {
  const extraBytes = from.getUint16(at + BINDING_LENGTH, true) + from.getUint8(at + REPLICA_WORDS) * 4;
  return HEADER_BYTES + extraBytes + from.getUint32(at + CARRIED_LENGTH, true);
}
