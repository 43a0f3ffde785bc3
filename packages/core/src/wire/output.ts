import type { Frames } from '@snf/capture';
import { WireError } from '@snf/ft/internal';
import { copyBytes, type PacketView } from '@snf/packet/internal';
import type { Chain } from '@snf/runtime/internal';
import type { Message } from './message.ts';
import type { Writer } from './writer.ts';

/** How a packet ends: as the chain's `Outcome` says, or in one of the ways that only the controller knows of. */
export enum Fate {
  forward = 0,
  drop = 1,
  error = 2,
  stateTooLarge = 3,
  lost = 4,
  killedUnit = 5,
  overload = 6,
  reject = 7,
  sharedFull = 8,
  overMtu = 9,
  /** A segment whose packets ended in different ways. Its effects are their outputs. */
  split = 10,
  stateFull = 15,
  givenUp = 16,
}

/** What became of a packet on its way. A unit's output can bear those below 256. */
export enum Note {
  startedFlowlet = 1,
  moved = 2,
  waited = 4,
  changedState = 8,
  /** It was cut from a segment, and no NF came near its TCP checksum, so that was never made. */
  lacksChecksum = 16,
  first = 0x100,
  returning = 0x200,
  /** It is no packet, but the end of a flow. */
  endsFlow = 0x400,
  /** It is no packet, but moves an idle flow off its unit. */
  evacuates = 0x800,
  replayed = 0x1000,
  /** Its release changes which unit keeps the flow's state. */
  rehomes = 0x2000,
  /** Its events or its error wait for it to be settled. */
  hasTexts = 0x4000,
  finished = 0x8000,
  /** Its output told what the NFs took. */
  timed = 0x1_0000,
  /** It waits at its controller. */
  held = 0x2_0000,
  /** It has a clock. */
  stamped = 0x4_0000,
  /** It is no packet, but a tick of a flow. */
  ticks = 0x8_0000,
  /** It stands for several packets that ran in this process and were forwarded. */
  streak = 0x40_0000,
  isNoPacket = endsFlow | ticks,
  /** It sent or shared something, or has a new frame. */
  hasEffects = 0x10_0000,
  /** It is finished, but may not leave until the shared keys are logged. */
  gated = 0x20_0000,
  /** From this bit up: how many tunnels were opened. */
  tunnelDepthShift = 26,
  /** Each of these makes more work at a release. */
  releasedAlone = rehomes | replayed | evacuates | isNoPacket,
  /** These make no work at settling, beyond a count. */
  onlyCounted = startedFlowlet | changedState | first | returning | rehomes | stamped | (-1 << tunnelDepthShift),
}

export enum OutputAt {
  ticket = 0,
  /** A byte each, from the lowest: the fate, how many NFs ran, the notes and the parts. */
  ending = 4,
  patchOffset = 8,
  patchLength = 12,
  patch = 16,
}

/** What can follow the patch, in this order, each after its length. An output pays only for those that it has. */
enum Part {
  /** Its length is the number of NFs, then that of the calls, in a byte each. Each NF has a float. */
  costs = 1,
  effects = 2,
  events = 4,
  error = 8,
}

const encoder: InstanceType<typeof TextEncoder> = new TextEncoder();
const decoder: InstanceType<typeof TextDecoder> = new TextDecoder();

/** What a unit made of one packet. Only the bytes that changed travel back. Instances are reused. */
export class Output {
  ticket: number = 0;
  fate: number = Fate.forward;
  /** How many NFs saw the packet. */
  ran: number = 0;
  notes: number = 0;
  /** `patchLength` bytes at `patchAt` of `view` replace those at `patchOffset` of the frame. */
  view: DataView = new DataView(new ArrayBuffer(0));
  patchAt: number = 0;
  patchOffset: number = 0;
  patchLength: number = 0;
  /** The chain's effects: `effectsLength` bytes at `effectsAt` of `effectsView`. */
  effectsView: DataView = this.view;
  effectsAt: number = 0;
  effectsLength: number = 0;
  events: string = '';
  error: string = '';
  /** If above 0, the first `nfs` of `costsUs` are what each NF took for this many calls, of which this was the last. */
  timedCalls: number = 0;
  nfs: number = 0;
  costsUs: Float32Array = new Float32Array(4);

  get costUs(): number {
    let sumUs = 0;
    for (let nf = 0; nf < this.nfs; nf++) sumUs += this.costsUs[nf];
    return sumUs;
  }

  /** Whether it has nothing but a fate. */
  get isBlank(): boolean {
    return this.patchLength + this.timedCalls + this.effectsLength === 0 && this.events === '' && this.error === '';
  }

  /** Takes what the chain's last call came to. */
  take(fate: number, chain: Chain, withEvents: boolean): void {
    this.fate = fate;
    this.ran = chain.ran;
    this.events = withEvents ? chain.events : '';
    this.error = fate === Fate.error ? chain.error : '';
    this.setEffects(chain.effects.view, 0, chain.effects.length);
  }

  /** After `take`: the bytes that changed among the first `carriedLength`, if anything is made of them. */
  takePatch({ view, frameAt, changedStart, changedEnd, isRebuilt }: PacketView, carriedLength: number): void {
    const isUsed = (this.fate === Fate.forward || this.fate === Fate.reject) && !isRebuilt;
    if (isUsed && changedStart < changedEnd)
      this.setPatch(view, frameAt, changedStart, Math.min(changedEnd, carriedLength));
    else this.patchLength = 0;
  }

  setPatch(view: DataView, frameAt: number, start: number, end: number): void {
    if (this.view !== view) this.view = view;
    this.patchAt = frameAt + start;
    this.patchOffset = start;
    this.patchLength = end - start;
  }

  setEffects(view: DataView, at: number, length: number): void {
    this.effectsLength = length;
    if (length === 0) return;
    if (this.effectsView !== view) this.effectsView = view;
    this.effectsAt = at;
  }

  setTimed(calls: number, nfs: number): void {
    this.timedCalls = calls;
    this.nfs = nfs;
    if (nfs > this.costsUs.length) this.costsUs = new Float32Array(nfs);
  }

  write(writer: Writer): void {
    const texts = (this.events === '' ? 0 : Part.events) | (this.error === '' ? 0 : Part.error);
    const parts = texts | (this.timedCalls === 0 ? 0 : Part.costs) | (this.effectsLength === 0 ? 0 : Part.effects);
    const at = writer.reserve(OutputAt.patch + this.patchLength);
    const to = writer.view;
    to.setUint32(at + OutputAt.ticket, this.ticket, true);
    to.setInt32(
      at + OutputAt.ending,
      this.fate | ((this.ran & 0xff) << 8) | ((this.notes & 0xff) << 16) | (parts << 24),
      true,
    );
    to.setUint32(at + OutputAt.patchOffset, this.patchOffset, true);
    to.setUint32(at + OutputAt.patchLength, this.patchLength, true);
    copyBytes(this.view, this.patchAt, to, at + OutputAt.patch, this.patchLength);
    if (parts !== 0) this.writeParts(writer, parts);
  }

  /** Loads the record at `at`, and returns where the next one starts. */
  read(message: Message, at: number, end: number): number {
    if (at + OutputAt.patch > end) throw new WireError('an output record is cut short');
    const from = message.view;
    if (this.view !== from) this.view = from;
    this.ticket = from.getUint32(at + OutputAt.ticket, true);
    const ending = from.getInt32(at + OutputAt.ending, true);
    this.fate = ending & 0xff;
    this.ran = (ending >> 8) & 0xff;
    this.notes = (ending >> 16) & 0xff;
    this.patchOffset = from.getUint32(at + OutputAt.patchOffset, true);
    this.patchLength = from.getUint32(at + OutputAt.patchLength, true);
    this.patchAt = at + OutputAt.patch;
    const next = this.patchAt + this.patchLength;
    if (next > end) throw new WireError('an output record is cut short');
    this.events = '';
    this.error = '';
    this.timedCalls = 0;
    this.effectsLength = 0;
    return ending >>> 24 === 0 ? next : this.readParts(message, ending >>> 24, next, end);
  }

  private writeParts(writer: Writer, parts: number): void {
    if (parts & Part.costs) this.writeCosts(writer);
    if (parts & Part.effects) this.writeEffects(writer);
    if (parts & Part.events) writeText(writer, this.events);
    if (parts & Part.error) writeText(writer, this.error);
  }

  private readParts(message: Message, parts: number, at: number, end: number): number {
    const effectsAt = parts & Part.costs ? this.readCosts(message.view, at, end) : at;
    const textsAt = parts & Part.effects ? this.readEffects(message.view, effectsAt, end) : effectsAt;
    return parts < Part.events ? textsAt : this.readTexts(message, parts, textsAt, end);
  }

  private writeEffects(writer: Writer): void {
    const at = writer.reserve(4 + this.effectsLength);
    writer.view.setUint32(at, this.effectsLength, true);
    copyBytes(this.effectsView, this.effectsAt, writer.view, at + 4, this.effectsLength);
  }

  private readEffects(from: DataView, at: number, end: number): number {
    const next = at + 4 > end ? Infinity : at + 4 + from.getUint32(at, true);
    if (next > end) throw new WireError("an output record's part is cut short");
    this.setEffects(from, at + 4, next - at - 4);
    return next;
  }

  private writeCosts(writer: Writer): void {
    const at = writer.reserve(2 + this.nfs * 4);
    writer.view.setUint8(at, this.nfs);
    writer.view.setUint8(at + 1, this.timedCalls);
    for (let nf = 0; nf < this.nfs; nf++) writer.view.setFloat32(at + 2 + nf * 4, this.costsUs[nf], true);
  }

  private readCosts(from: DataView, at: number, end: number): number {
    const next = at + 2 > end ? Infinity : at + 2 + from.getUint8(at) * 4;
    if (next > end) throw new WireError("an output record's part is cut short");
    this.setTimed(from.getUint8(at + 1), from.getUint8(at));
    for (let nf = 0; nf < this.nfs; nf++) this.costsUs[nf] = from.getFloat32(at + 2 + nf * 4, true);
    return next;
  }

  private readTexts({ view, bytes }: Message, parts: number, start: number, end: number): number {
    let at = start;
    const next = (): Uint8Array => {
      const partAt = at + 4;
      at = partAt > end ? Infinity : partAt + view.getUint32(at, true);
      if (at > end) throw new WireError("an output record's part is cut short");
      return bytes.subarray(partAt, at);
    };
    if (parts & Part.events) this.events = decoder.decode(next());
    if (parts & Part.error) this.error = decoder.decode(next());
    return at;
  }
}

/** Writes `length` bytes at `at` of `from` over those at `offset` of a frame. */
export function patchFrame(
  batch: Frames | undefined,
  index: number,
  offset: number,
  from: DataView,
  at: number,
  length: number,
): void {
  if (batch === undefined || offset + length > batch.capturedLengths[index]) {
    throw new WireError('an output lies outside its packet');
  }
  copyBytes(from, at, batch.view, batch.offsets[index] + offset, length);
}

function writeText(writer: Writer, text: string): void {
  const encoded = encoder.encode(text);
  const at = writer.reserve(4 + encoded.length);
  writer.view.setUint32(at, encoded.length, true);
  writer.bytes.set(encoded, at + 4);
}
