import { WireError } from '@snf/ft/internal';
import { LinkType } from '@snf/packet';
import { MAX_SEGMENT_PACKETS, PacketView, writeTransportChecksum } from '@snf/packet/internal';
import { Ending, InFlight, TicketField } from '../controller/in-flight.ts';
import type { Message } from '../wire/message.ts';
import { Fate, Note, Output, patchFrame } from '../wire/output.ts';
import { Aftermath, type AftermathOptions } from './aftermath.ts';
import type { Destination } from './destination.ts';
import type { TenantFrames } from './input-queue.ts';
import { KeptParts } from './kept-parts.ts';

const MAX_SPARES: number = 64;

/** The packets of one split segment. They have tickets in a small ring of their own, which are their indexes in `batch`. */
interface Pieces<Batch extends TenantFrames> {
  readonly inFlight: InFlight;
  readonly parts: KeptParts;
  readonly aftermath: Aftermath<Batch>;
  batch: Batch;
  /** How many have had their shares run. */
  shared: number;
}

/** Takes each packet of a live segment that the chain did not treat alike through the steps that the segment would have taken. */
export class SplitSegments<Batch extends TenantFrames> {
  private readonly options: AftermathOptions<Batch>;
  /** By the segment's ticket. */
  private readonly open: Map<number, Pieces<Batch>> = new Map();
  private readonly spares: Pieces<Batch>[] = [];
  private readonly output: Output = new Output();
  private readonly packet: PacketView = new PacketView();

  constructor(options: AftermathOptions<Batch>) {
    this.options = options;
  }

  /** An NF may hang in it. The next call goes on at that packet. */
  share(ticket: number, batch: Batch): void {
    const pieces = this.piecesOf(ticket, batch);
    for (; pieces.shared < pieces.batch.count; pieces.shared++) pieces.aftermath.share(pieces.shared);
  }

  leave(ticket: number, whole: Batch, timeUs: number): void {
    const { inFlight, aftermath, batch } = this.piecesOf(ticket, whole);
    for (let index = 0; index < batch.count; index++) {
      const leavesAsItIs = inFlight.fateOf(index) === Fate.forward && !aftermath.replace(index, batch);
      if (leavesAsItIs) this.options.destination.release?.(batch, index);
      aftermath.send(index, batch, timeUs);
    }
  }

  /** Counts and bills the packets, and leaves their events with the segment's ticket. Its `notes` count once. */
  settle(ticket: number, notes: number): void {
    const { tally, destination } = this.options;
    const pieces = this.open.get(ticket) as Pieces<Batch>;
    const { inFlight, parts, aftermath, batch } = pieces;
    const returning = (notes & Note.returning) !== 0;
    for (let index = 0; index < batch.count; index++) {
      if (inFlight.has(index, Note.hasTexts)) {
        const { events, error } = parts.takeTexts(index);
        this.options.parts.addTexts(ticket, events, error);
      }
      const ran = inFlight.get(index, TicketField.outcome) >> Ending.ranShift;
      const [fate, decider] = [inFlight.fateOf(index), aftermath.takeDecider(index)];
      tally.countFate(fate, ran, returning, index === 0 ? notes : 0, batch.wireLengths[index], 1, decider);
      destination.bill?.(batch, index, ran, returning);
    }
    this.open.delete(ticket);
    if (this.spares.length < MAX_SPARES) this.spares.push(pieces);
    destination.write(batch);
  }

  private piecesOf(ticket: number, whole: Batch): Pieces<Batch> {
    const known = this.open.get(ticket);
    if (known !== undefined) return known;
    const { inFlight, parts, destination } = this.options;
    const batch = (destination as Required<Destination<Batch>>).cut(whole, inFlight.get(ticket, TicketField.index));
    const pieces = this.spares.pop() ?? this.makePieces(batch);
    pieces.batch = batch;
    pieces.shared = 0;
    this.open.set(ticket, pieces);
    this.apply(parts.effectBytesOf(ticket), pieces);
    parts.dropEffects(ticket);
    return pieces;
  }

  private makePieces(batch: Batch): Pieces<Batch> {
    const inFlight = new InFlight(MAX_SEGMENT_PACKETS);
    const parts = new KeptParts(inFlight);
    return { inFlight, parts, aftermath: new Aftermath({ ...this.options, inFlight, parts }), batch, shared: 0 };
  }

  private apply(outputs: Message, { inFlight, parts, batch }: Pieces<Batch>): void {
    const { output, packet } = this;
    const { bytes, view, offsets, capturedLengths } = batch;
    let at = outputs.start;
    for (let index = 0; index < batch.count; index++) {
      at = output.read(outputs, at, outputs.end);
      inFlight.set(index, TicketField.index, index);
      inFlight.set(index, TicketField.notes, 0);
      inFlight.set(index, TicketField.outcome, output.fate | (output.ran << Ending.ranShift));
      parts.keep(index, output);
      if (output.patchLength === 0) continue;
      patchFrame(batch, index, output.patchOffset, output.view, output.patchAt, output.patchLength);
      if ((output.notes & Note.lacksChecksum) === 0) continue;
      packet.parse(bytes, view, offsets[index], capturedLengths[index], capturedLengths[index], LinkType.raw);
      writeTransportChecksum(packet);
    }
    if (at !== outputs.end) throw new WireError('a segment has more outputs than packets');
  }
}
