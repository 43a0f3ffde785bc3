import { MAX_FLOW_ID, WireError } from '@snf/ft/internal';
import { copyBytes, MAX_STEP_BYTES } from '@snf/packet/internal';
import type { ReplicaSets } from '@snf/replication/internal';
import type { EndReason } from '@snf/runtime';
import type { Bindings } from '@snf/runtime/internal';
import type { Message } from './message.ts';
import { At, padded, Trait } from './work-layout.ts';
import type { Writer } from './writer.ts';

export enum WorkKind {
  packet = 0,
  /** The end of a flow is clocked, logged and replayed like a packet. */
  endIdle = 1,
  endInput = 2,
  /** Not clocked: a later clock has been released elsewhere, so state up to this one may go. */
  forget = 3,
  /** Not clocked: send the state at this clock to the unit in `peer`. */
  handOver = 4,
  /** Clocked, logged and replayed like a packet. */
  tick = 5,
}

/** These share a byte with the PacketFlag bits. */
export enum WorkFlag {
  /** The flow has no state yet: its binding comes along. */
  opens = 8,
  /** The flow's previous packet went to the unit in `peer`. */
  moved = 16,
  /** Take the clock and the state, but run no NF: for lost packets, and for moving an idle flow. */
  skipped = 32,
  /** It may be what killed earlier units. */
  suspect = 64,
  /** With `moved`: that unit does not answer, and all of the flow's earlier packets have been released. */
  peerIsStalled = 128,
}

/** One packet or pseudo-packet on its way to a unit. Instances are reused: read one before the next is loaded. */
export class Work {
  kind: number = WorkKind.packet;
  flags: number = 0;
  flow: number = 0;
  /** Epoch microseconds, as the NFs see them. */
  nowUs: number = Number.NaN;
  /** The packet's place in the input, from 1. */
  number: number = Number.NaN;
  wireLength: number = 0;
  capturedLength: number = 0;
  /** How much of the frame travels: only its headers, when no NF reads payloads. */
  carriedLength: number = 0;
  linkType: number = 0;
  /** How many tunnels admission opened. The unit follows that, and not its own chain, which a reload may have changed. */
  tunnelDepth: number = 0;
  view: DataView = new DataView(new ArrayBuffer(0));
  frameAt: number = 0;

  ticket: number = 0;
  clock: number = Number.NaN;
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

  /** A pseudo-packet has no frame: what it carries is its flow's saved state, in place of a binding. */
  get carriesState(): boolean {
    return this.capturedLength === 0 && this.carriedLength > 0;
  }

  /** Whose tick it is. It stands where a packet has its captured length. */
  get nfId(): number {
    return this.capturedLength | 0;
  }

  set nfId(id: number) {
    this.capturedLength = id;
  }

  /** How much data each packet of a whole TCP segment has, or else 0. A segment is bare IP, so it stands in the link type. */
  get stepBytes(): number {
    return this.linkType > MAX_STEP_BYTES ? this.linkType & MAX_STEP_BYTES : 0;
  }

  /** After `linkType`. */
  set stepBytes(bytes: number) {
    if (bytes > 0) this.linkType = MAX_STEP_BYTES + 1 + bytes;
  }

  get endReason(): EndReason {
    return this.kind === WorkKind.endIdle ? 'idle' : 'end';
  }

  /** After `read`: 32 of the units that the flow's state should be pushed to. */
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
    this.tunnelDepth = 0;
  }

  /** Appends the record, and returns where it starts in `writer.view`. */
  write(writer: Writer, bindings: Bindings, replicas: ReplicaSets | undefined): number {
    const { kind, flags, carriedLength } = this;
    const hasExtras =
      kind !== WorkKind.packet || (flags & (WorkFlag.opens | WorkFlag.moved)) !== 0 || replicas !== undefined;
    const bindingLength = (flags & WorkFlag.opens) === 0 || this.carriesState ? 0 : bindings.bindingLength(this.flow);
    const frameAt = hasExtras ? At.binding + bindingLength + (replicas?.words ?? 0) * 4 : At.extras;
    const at = writer.reserve(padded(frameAt + carriedLength));
    const to = writer.view;
    if (hasExtras) this.writeExtras(to, at, bindingLength, replicas);
    if (bindingLength > 0) bindings.writeBinding(this.flow, to, at + At.binding);
    to.setInt32(at + At.ticket, this.ticket, true);
    to.setInt32(at + At.flow, this.flow, true);
    to.setFloat64(at + At.clock, this.clock, true);
    to.setFloat64(at + At.nowUs, this.nowUs, true);
    to.setFloat64(at + At.number, this.number, true);
    to.setUint32(at + At.wireLength, this.wireLength, true);
    to.setUint32(at + At.capturedLength, this.capturedLength, true);
    to.setInt32(at + At.carriedLength, carriedLength, true);
    const traits = (flags << Trait.flagsShift) | (kind << Trait.kindShift) | (hasExtras ? Trait.hasExtras : 0);
    to.setInt32(at + At.traits, this.linkType | traits | (this.tunnelDepth << Trait.tunnelDepthShift), true);
    copyBytes(this.view, this.frameAt, to, at + frameAt, carriedLength);
    return at;
  }

  /** Loads the record at `at`, and returns where the next one starts. */
  read(from: DataView, at: number, end: number): number {
    if (at + At.extras > end) throw new WireError('a work record is cut short');
    this.setView(from);
    this.ticket = from.getUint32(at + At.ticket, true);
    this.flow = from.getInt32(at + At.flow, true);
    this.clock = from.getFloat64(at + At.clock, true);
    this.nowUs = from.getFloat64(at + At.nowUs, true);
    this.number = from.getFloat64(at + At.number, true);
    this.wireLength = from.getUint32(at + At.wireLength, true);
    this.capturedLength = from.getUint32(at + At.capturedLength, true);
    this.carriedLength = from.getUint32(at + At.carriedLength, true);
    const traits = from.getInt32(at + At.traits, true);
    this.linkType = traits & 0xffff;
    this.flags = (traits >> Trait.flagsShift) & 0xff;
    this.kind = (traits >> Trait.kindShift) & Trait.kindMask;
    this.tunnelDepth = traits >>> Trait.tunnelDepthShift;
    this.frameAt = at + At.extras;
    this.unchangedFor = this.replicaWords = this.stateLength = 0;
    if (traits & Trait.hasExtras) this.readExtras(from, at, end);
    const next = at + padded(this.frameAt - at + this.carriedLength);
    if (next > end || this.flow >>> 0 >= MAX_FLOW_ID) throw new WireError('a work record is malformed');
    return next;
  }

  private writeExtras(to: DataView, at: number, bindingLength: number, replicas: ReplicaSets | undefined): void {
    const words = replicas === undefined ? 0 : replicas.words;
    to.setUint16(at + At.peer, this.peer, true);
    to.setUint8(at + At.replicaWords, words);
    to.setUint32(at + At.unchangedFor, this.unchangedFor, true);
    to.setUint16(at + At.bindingLength, bindingLength, true);
    const replicasAt = at + At.binding + bindingLength;
    if (replicas !== undefined) {
      for (let word = 0; word < words; word++) to.setInt32(replicasAt + word * 4, replicas.word(this.flow, word), true);
    }
  }

  private readExtras(from: DataView, at: number, end: number): void {
    if (at + At.binding > end) throw new WireError('a work record is cut short');
    this.peer = from.getUint16(at + At.peer, true);
    this.replicaWords = from.getUint8(at + At.replicaWords);
    this.unchangedFor = from.getUint32(at + At.unchangedFor, true);
    this.stateAt = at + At.bindingLength;
    this.stateLength = 2 + from.getUint16(at + At.bindingLength, true);
    this.replicasAt = this.stateAt + this.stateLength;
    this.frameAt = this.replicasAt + this.replicaWords * 4;
    if (!this.carriesState) return;
    this.stateAt = this.frameAt;
    this.stateLength = this.carriedLength;
  }
}

/** Lists the flows of the next records, as many as fit, and returns how many. It checks nothing. */
export function peekWorkFlows(from: DataView, start: number, end: number, flows: Int32Array): number {
  let count = 0;
  for (let at = start; count < flows.length && at + At.binding <= end; ) {
    flows[count++] = from.getInt32(at + At.flow, true) & (MAX_FLOW_ID - 1);
    at += recordBytes(from, at);
  }
  return count;
}

/** The size on the wire of the packets that a work message stands for. */
export function wireBytesOf({ view, start, end }: Message): number {
  let sum = 0;
  for (let at = start; at < end; at += recordBytes(view, at)) sum += view.getUint32(at + At.wireLength, true);
  return sum;
}

function recordBytes(from: DataView, at: number): number {
  const carriedBytes = from.getUint32(at + At.carriedLength, true);
  if ((from.getInt32(at + At.traits, true) & Trait.hasExtras) === 0) return padded(At.extras + carriedBytes);
  const extraBytes = from.getUint16(at + At.bindingLength, true) + from.getUint8(at + At.replicaWords) * 4;
  return padded(At.binding + extraBytes + carriedBytes);
}
