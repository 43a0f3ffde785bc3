import type { Frames } from '@snf/capture';
import { StateFullError, WireError } from '@snf/ft/internal';
import { copyBytes } from '@snf/packet/internal';
import { Ending, type InFlight, type Results, TicketField, TicketTime } from '../controller/in-flight.ts';
import { Fate, Note, type Output } from '../wire/output.ts';
import type { Work } from '../wire/work.ts';
import type { ChainSwitch } from './chain-switch.ts';
import { Histogram } from './histogram.ts';
import type { Tally } from './tally.ts';
import type { Timeline } from './timeline.ts';

/** Where finished work goes. */
export interface Destination<Batch extends Frames> {
  /** A batch whose packets have all ended; batches come in input order. */
  write(batch: Batch): void;
  /** Whole JSON lines, in input order. */
  events(lines: string): void;
  /** One packet, as soon as its own flow's order allows. */
  release?(batch: Batch, index: number): void;
  /** The bills that come next are for a chain of these NFs. */
  follow?(names: readonly string[]): void;
  /** Once for each packet that went to the chain, however often it was replayed. */
  bill?(batch: Batch, index: number, ran: number, returning: boolean): void;
  /** Just after `bill`: what each NF took, for this packet and any before it that were not timed. */
  billTime?(batch: Batch, index: number, nf: number, busyUs: number): void;
}

/** Sees each packet that went to the chain, and each end of a flow, once and in input order. */
export interface Spectator {
  /** `notes` are Note bits. */
  record(flow: number, notes: number, timeUs: number, sizeBytes: number): void;
}

export interface SettlerOptions<Batch extends Frames> {
  readonly inFlight: InFlight;
  readonly destination: Destination<Batch>;
  readonly tally: Tally;
  readonly timeline: Timeline;
  readonly timesLatency: boolean;
  readonly isLive: boolean;
  /** Stands in for `nowUs` where time passes between the packets of one call. */
  readonly readNowUs?: () => number;
  /** Called once the end of a flow has been processed. */
  recycle(flow: number): void;
}

interface Sealed<Batch> {
  readonly batch: Batch;
  /** How many tickets had been given when its last packet was admitted. */
  readonly opened: number;
}

/** Puts results back in input order, counts each packet once, and hands on batches when they are whole. */
export class Settler<Batch extends Frames> implements Results {
  readonly latency: Histogram = new Histogram();
  spectator: Spectator | undefined = undefined;
  /** The host's time. Latency runs to it from a packet's own time, so it includes any wait for admission. */
  nowUs: number = 0;
  /** The ring's count of tickets after the last one that was opened here. A controller opens others. */
  opened: number = 0;

  private readonly options: SettlerOptions<Batch>;
  private readonly inFlight: InFlight;
  /** Batches by id, from 1: storing a reference for every packet would cost far more. */
  private readonly batches: (Batch | undefined)[] = [undefined];
  private openId: number = 0;
  private readonly parts: Map<number, Pick<Output, 'events' | 'error'>> = new Map();
  /** By ticket and NF, with room for the longest chain so far. */
  private costsUs: Float32Array;
  private mostNfs: number;
  /** Set while packets may have run either of two chains. */
  private chainSwitch: ChainSwitch | undefined = undefined;
  private followed: readonly string[] | undefined = undefined;
  private readonly sealed: Sealed<Batch>[] = [];

  constructor(options: SettlerOptions<Batch>) {
    this.options = options;
    this.inFlight = options.inFlight;
    this.mostNfs = options.tally.busyUs.length;
    this.costsUs = new Float32Array(options.inFlight.window * this.mostNfs);
  }

  get isEmpty(): boolean {
    return this.inFlight.settled >= this.opened && this.sealed.length === 0;
  }

  /** How many batches wait for their last packets. */
  get heldBatches(): number {
    return this.sealed.length;
  }

  /** Until `finishSwitch`, each packet counts under the chain of the unit that ran it. */
  beginSwitch(chainSwitch: ChainSwitch): void {
    const { costsUs, mostNfs, inFlight } = this;
    this.chainSwitch = chainSwitch;
    if (chainSwitch.next.names.length <= mostNfs) return;
    this.mostNfs = chainSwitch.next.names.length;
    this.costsUs = new Float32Array(inFlight.window * this.mostNfs);
    for (let ticket = 0; ticket < inFlight.window; ticket++) {
      for (let nf = 0; nf < mostNfs; nf++) this.costsUs[ticket * this.mostNfs + nf] = costsUs[ticket * mostNfs + nf];
    }
  }

  finishSwitch(): void {
    if (this.chainSwitch !== undefined) this.follow(this.chainSwitch.next.names);
    this.chainSwitch = undefined;
  }

  /** Gives the work its ticket. The end of a flow has no batch. */
  open(work: Work, batch: Batch | undefined, index: number, timeUs: number): void {
    const { inFlight } = this;
    if (batch !== undefined && batch !== this.batches[this.openId]) this.enlist(batch);
    inFlight.open(work, batch === undefined ? 0 : this.openId, index);
    inFlight.doubles[work.ticket * TicketTime.doubles + TicketTime.trafficUs] = timeUs;
    this.opened = inFlight.opened;
  }

  /** All of the batch's packets have been admitted. */
  seal(batch: Batch): void {
    this.sealed.push({ batch, opened: this.opened });
  }

  apply(ticket: number, output: Output): void {
    const { inFlight } = this;
    if (output.events !== '' || output.error !== '') {
      this.parts.set(ticket, { events: output.events, error: output.error });
      inFlight.note(ticket, Note.hasParts);
    }
    if (output.timedCalls > 0) this.keepCosts(ticket, output);
    if (output.patchLength === 0) return;
    const batch = this.batches[inFlight.get(ticket, TicketField.batch)];
    const index = inFlight.get(ticket, TicketField.index);
    if (batch === undefined || output.patchOffset + output.patchLength > batch.capturedLengths[index]) {
      throw new WireError('an output lies outside its packet');
    }
    copyBytes(output.view, output.patchAt, batch.view, batch.offsets[index] + output.patchOffset, output.patchLength);
  }

  release(ticket: number): void {
    const { timesLatency, destination } = this.options;
    if (!timesLatency && destination.release === undefined) return;
    const { inFlight } = this;
    const batch = this.batches[inFlight.get(ticket, TicketField.batch)];
    if (batch === undefined || (inFlight.get(ticket, TicketField.outcome) & Ending.fate) !== Fate.forward) return;
    if (timesLatency) {
      const nowUs = this.options.readNowUs?.() ?? this.nowUs;
      this.latency.record(nowUs - inFlight.doubles[ticket * TicketTime.doubles + TicketTime.trafficUs]);
    }
    destination.release?.(batch, inFlight.get(ticket, TicketField.index));
  }

  /** Counts and hands on everything up to the first unfinished packet. */
  settle(): void {
    const { sealed, inFlight, batches } = this;
    for (;;) {
      this.settleUpTo(sealed.length > 0 ? sealed[0].opened : inFlight.opened);
      if (sealed.length === 0 || inFlight.settled < sealed[0].opened) return;
      const { batch } = sealed.shift() as Sealed<Batch>;
      if (batches.includes(batch)) batches[batches.indexOf(batch)] = undefined;
      // Thousands can gather behind one slow packet, and every search would pay for that ever after.
      while (batches.length > 1 && batches.at(-1) === undefined) batches.pop();
      this.options.destination.write(batch);
    }
  }

  private follow(names: readonly string[]): void {
    if (names === this.followed) return;
    this.followed = names;
    this.options.tally.follow(names);
    this.options.destination.follow?.(names);
  }

  private enlist(batch: Batch): void {
    const { batches } = this;
    const id = batches.includes(batch) ? batches.indexOf(batch) : batches.indexOf(undefined, 1);
    this.openId = id < 0 ? batches.length : id;
    batches[this.openId] = batch;
  }

  private settleUpTo(limit: number): void {
    const { inFlight, spectator, chainSwitch } = this;
    const { words, doubles } = inFlight;
    const { tally, timeline, destination } = this.options;
    let events = '';
    while (inFlight.settled < limit) {
      const ticket = inFlight.pollSettled();
      if (ticket < 0) break;
      const at = ticket * TicketField.words;
      const notes = words[at + TicketField.notes];
      if (notes & Note.evacuates) continue;
      if (chainSwitch !== undefined) this.follow(chainSwitch.namesAt(words[at + TicketField.unit]));
      if (notes & Note.hasParts) events += this.takeParts(ticket);
      const wireLength = words[at + TicketField.wireLength];
      const timeUs = doubles[ticket * TicketTime.doubles + TicketTime.trafficUs];
      spectator?.record(words[at + TicketField.flow], notes, timeUs, wireLength);
      if (notes & Note.endsFlow) {
        if (notes & Note.timed) this.takeCosts(ticket, undefined);
        this.options.recycle(words[at + TicketField.flow]);
        continue;
      }
      const batch = this.batches[words[at + TicketField.batch]] as Batch;
      const fate = words[at + TicketField.outcome] & Ending.fate;
      const ran = words[at + TicketField.outcome] >> Ending.ranShift;
      const returning = (notes & Note.returning) !== 0;
      if (fate !== Fate.forward) batch.omitted[words[at + TicketField.index]] = 1;
      if (fate === Fate.stateFull && !this.options.isLive) this.cutShort(batch, words[at + TicketField.index], events);
      tally.countFate(fate, ran, returning, notes, wireLength);
      destination.bill?.(batch, words[at + TicketField.index], ran, returning);
      timeline.record(timeUs, words[at + TicketField.unit], wireLength);
      if (notes & Note.timed) timeline.addWork(words[at + TicketField.unit], this.takeCosts(ticket, batch));
    }
    if (events !== '') destination.events(events);
  }

  /** Which packets a full unit refuses depends on placement, so a capture's output ends before the first. */
  private cutShort(batch: Batch, index: number, events: string): never {
    const { destination } = this.options;
    batch.omitted.fill(1, index, batch.count);
    if (events !== '') destination.events(events);
    destination.write(batch);
    throw new StateFullError(
      "the flows' state would pass flows.maxTotalStateBytes, so the output ends here; raise it, or lower flows.idleTimeout",
    );
  }

  private keepCosts(ticket: number, output: Output): void {
    const { mostNfs } = this;
    if (output.nfs > mostNfs) throw new WireError('an output has the times of another chain');
    for (let nf = 0; nf < output.nfs; nf++) this.costsUs[ticket * mostNfs + nf] = output.costsUs[nf];
    this.inFlight.note(ticket, Note.timed);
  }

  /** Returns their sum. */
  private takeCosts(ticket: number, batch: Batch | undefined): number {
    const { tally, destination } = this.options;
    const { busyUs } = tally;
    let sumUs = 0;
    for (let nf = 0; nf < busyUs.length; nf++) {
      const costUs = this.costsUs[ticket * this.mostNfs + nf];
      sumUs += costUs;
      busyUs[nf] += costUs;
      if (batch !== undefined) destination.billTime?.(batch, this.inFlight.get(ticket, TicketField.index), nf, costUs);
    }
    return sumUs;
  }

  private takeParts(ticket: number): string {
    const { events, error } = this.parts.get(ticket) as Output;
    this.parts.delete(ticket);
    if (error !== '') this.options.tally.firstNfError ??= error;
    return events;
  }
}
