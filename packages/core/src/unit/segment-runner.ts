import type { StateStore } from '@snf/ft';
import { LinkType } from '@snf/packet';
import { copyBytes, PacketView, Segment } from '@snf/packet/internal';
import { type Chain, runPacket } from '@snf/runtime/internal';
import { Fate, Note, Output } from '../wire/output.ts';
import type { Work } from '../wire/work.ts';
import { Slab, Writer } from '../wire/writer.ts';
import { CommonCounts } from './common-counts.ts';
import { CommonEdit } from './common-edit.ts';

const MAX_HEADER_BYTES: number = 128;

/**
 * Runs the chain on each packet that a TCP segment stands for, so that no NF can tell that they came as one. If it
 * treats them all alike, their output is one too. Else the segment is split: its effects are the packets' own outputs.
 */
export class SegmentRunner {
  private readonly chain: Chain;
  private readonly sendsEvents: boolean;
  private readonly segment: Segment = new Segment();
  private readonly edit: CommonEdit = new CommonEdit(this.segment);
  private readonly counts: CommonCounts = new CommonCounts();
  private readonly packet: PacketView = new PacketView();
  /** The segment's headers, and then room for a packet's. */
  private readonly headers: Uint8Array = new Uint8Array(2 * MAX_HEADER_BYTES);
  private readonly headersView: DataView = new DataView(this.headers.buffer);
  private readonly occasion: { flow: number; flags: number; nowUs: number; number: number } = {
    flow: 0,
    flags: 0,
    nowUs: Number.NaN,
    number: Number.NaN,
  };
  private readonly piece: Output = new Output();
  private readonly pieces: Writer = new Writer((filled, sizeBytes) =>
    filled.bytes.length >= sizeBytes ? filled : new Slab(sizeBytes),
  );
  // All that is known of a segment is in fields, so that a run whose NF hung goes on at that packet.
  private isRunning: boolean = false;
  private hasPayload: boolean = false;
  private index: number = 0;
  private isAlike: boolean = true;
  private hasChangedState: boolean = false;
  private events: string = '';

  constructor(chain: Chain, sendsEvents: boolean) {
    this.chain = chain;
    this.sendsEvents = sendsEvents;
  }

  /** Fills in `output`, but for its ticket and times. Returns whether the flow's state changed. */
  run(work: Work, bytes: Uint8Array, store: StateStore, output: Output): boolean {
    const { segment, occasion, piece } = this;
    if (!this.isRunning) this.begin(work);
    const packets = segment.packets(work.stepBytes);
    for (; this.index < packets; this.index++) {
      const { fate, ran } = piece;
      occasion.number = work.number - packets + 1 + this.index;
      this.runPiece(work, bytes, store);
      this.isAlike &&= (this.index === 0 || (piece.fate === fate && piece.ran === ran)) && this.joins(work.stepBytes);
    }
    this.isRunning = false;
    this.conclude(output);
    return this.hasChangedState;
  }

  private begin({ flow, flags, nowUs, view, frameAt, capturedLength, carriedLength }: Work): void {
    const presentLength = Math.min(carriedLength, MAX_HEADER_BYTES);
    copyBytes(view, frameAt, this.headersView, 0, presentLength);
    this.segment.parse(this.headers, this.headersView, 0, capturedLength, presentLength);
    this.hasPayload = carriedLength === capturedLength;
    this.isRunning = true;
    this.index = 0;
    this.occasion.flow = flow;
    this.occasion.flags = flags;
    this.occasion.nowUs = nowUs;
    this.isAlike = true;
    this.hasChangedState = false;
    this.events = '';
    this.counts.length = 0;
    this.pieces.leave();
  }

  /** Where payloads travel, a packet's headers go over the end of the one before it, so that nothing else is copied. */
  private runPiece(work: Work, workBytes: Uint8Array, store: StateStore): void {
    const { segment, chain, packet, piece, index, hasPayload } = this;
    const { stepBytes } = work;
    const view = hasPayload ? work.view : this.headersView;
    const at = hasPayload ? work.frameAt + index * stepBytes : MAX_HEADER_BYTES;
    const length = segment.cutHeaders(stepBytes, index, view, at);
    const presentLength = hasPayload ? length : segment.headerBytes;
    packet.parse(hasPayload ? workBytes : this.headers, view, at, length, length, LinkType.raw, presentLength);
    packet.owesChecksum = hasPayload;
    piece.take(runPacket(chain, store, this.occasion, packet), chain, this.sendsEvents);
    piece.takePatch(packet, presentLength);
    piece.notes = hasPayload && !packet.owesChecksum ? 0 : Note.lacksChecksum;
    piece.write(this.pieces);
    this.hasChangedState ||= chain.hasEditedInPlace || chain.nextStateLength >= 0;
  }

  /** Whether what became of the packet can be said of the whole segment. */
  private joins(stepBytes: number): boolean {
    const { piece, edit, index } = this;
    if (piece.fate !== Fate.forward && piece.fate !== Fate.drop) return false;
    if (piece.effectsLength > 0 && !this.counts.add(piece.effectsView, piece.effectsLength)) return false;
    if (piece.events !== '') this.events += piece.events;
    if (piece.patchLength === 0) return edit.addUnchanged(index);
    return (
      piece.patchOffset + piece.patchLength <= this.segment.headerBytes &&
      edit.add(stepBytes, index, this.packet, piece.notes === 0)
    );
  }

  private conclude(output: Output): void {
    const { piece, counts, isAlike } = this;
    output.fate = isAlike ? piece.fate : Fate.split;
    output.ran = isAlike ? piece.ran : 0;
    output.events = isAlike ? this.events : '';
    output.error = '';
    if (isAlike) {
      output.setEffects(counts.view, 0, counts.length);
      output.setPatch(this.headersView, 0, 0, this.edit.apply());
    } else {
      const { view, start, end } = this.pieces.take(0, 0, 0);
      output.setEffects(view, start, end - start);
    }
  }
}
