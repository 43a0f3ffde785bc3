import type { Frames } from '@snf/capture';
import { PacketFlag } from '@snf/flows';
import { copyBytes } from '@snf/packet/internal';
import type { NodeId } from '../wire/control.ts';
import { WireError } from '../wire/message.ts';
import { Fate, type Output } from '../wire/output.ts';
import { type Work, WorkKind } from '../wire/work.ts';
import { Histogram } from './histogram.ts';
import type { Results } from './processor.ts';
import type { Statistics } from './statistics.ts';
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
  /** Once for each packet that went to the chain, however often it was replayed. */
  bill?(batch: Batch, index: number, ran: number, returning: boolean): void;
}

export interface LedgerOptions<Batch extends Frames> {
  /** How many packets may be unfinished. A power of two. */
  readonly window: number;
  readonly destination: Destination<Batch>;
  readonly tally: Tally;
  readonly timeline: Timeline;
  readonly timesLatency: boolean;
  /** Called once the end of a flow has been processed. */
  recycle(flow: number): void;
}

interface Sealed<Batch> {
  /** Undefined for a stretch of a batch that has more packets to come. */
  readonly batch: Batch | undefined;
  readonly id: number;
  /** How many tags had been given out when its last packet was admitted. */
  readonly opened: number;
}

const OPEN: number = 255;
const NO_BATCH: number = 0;

/** Puts results back in input order, counts each packet once, and hands on batches when they are whole. */
export class Ledger<Batch extends Frames> implements Results {
  readonly latency: Histogram = new Histogram();
  /** The host's time, against which latency is taken. */
  nowUs: number = 0;
  /** How much work has been given a tag, and how much of it has been counted and handed on. */
  opened: number = 0;
  settled: number = 0;

  private readonly options: LedgerOptions<Batch>;
  private readonly mask: number;
  /** Batches by id, and each tag's batch as an id: storing a reference for every packet would cost far more. */
  private readonly batches: (Batch | undefined)[] = [undefined];
  private readonly freeIds: number[] = [];
  private readonly batchIds: Int32Array;
  private openId: number = NO_BATCH;
  /** A packet's index in its batch; for the end of a flow, the complement of the flow. */
  private readonly indexes: Int32Array;
  private readonly returning: Uint8Array;
  private readonly fates: Uint8Array;
  private readonly rans: Uint8Array;
  private readonly notes: Uint8Array;
  private readonly units: Int32Array;
  private readonly timesUs: Float64Array;
  private readonly admittedUs: Float64Array;
  private readonly texts: Map<number, { events: string; error: string }> = new Map();
  private readonly sealed: Sealed<Batch>[] = [];
  private statistics: Statistics | undefined = undefined;
  /** Only for statistics: each packet's flow, or its complement for the flow's first packet. */
  private flows: Int32Array = new Int32Array(0);

  constructor(options: LedgerOptions<Batch>) {
    const { window } = options;
    this.options = options;
    this.mask = window - 1;
    this.batchIds = new Int32Array(window);
    this.indexes = new Int32Array(window);
    this.returning = new Uint8Array(window);
    this.fates = new Uint8Array(window);
    this.rans = new Uint8Array(window);
    this.notes = new Uint8Array(window);
    this.units = new Int32Array(window);
    this.timesUs = new Float64Array(window);
    this.admittedUs = new Float64Array(options.timesLatency ? window : 0);
  }

  get hasRoom(): boolean {
    return this.opened - this.settled <= this.mask;
  }

  get isEmpty(): boolean {
    return this.opened === this.settled && this.sealed.length === 0;
  }

  /** How many batches wait for their last packets. */
  get heldBatches(): number {
    return this.sealed.length;
  }

  /** Call it before the first packet. */
  collect(statistics: Statistics): void {
    this.statistics = statistics;
    this.flows = new Int32Array(this.options.window);
  }

  /** Returns the tag that the work's result must bear. */
  open(work: Work, batch: Batch | undefined, index: number, timeUs: number, admittedUs: number): number {
    const tag = this.opened++ & this.mask;
    if (batch !== undefined && batch !== this.batches[this.openId]) {
      if (this.openId !== NO_BATCH) this.seal(undefined);
      this.openId = this.freeIds.pop() ?? this.batches.length;
      this.batches[this.openId] = batch;
    }
    this.batchIds[tag] = batch === undefined ? NO_BATCH : this.openId;
    this.indexes[tag] = work.kind === WorkKind.packet ? index : ~work.flow;
    this.returning[tag] = work.flags & PacketFlag.returning;
    this.fates[tag] = OPEN;
    this.timesUs[tag] = timeUs;
    if (this.options.timesLatency) this.admittedUs[tag] = admittedUs;
    if (this.statistics !== undefined) this.flows[tag] = work.flags & PacketFlag.first ? ~work.flow : work.flow;
    return tag;
  }

  /** All of the batch's packets have been admitted. */
  seal(batch: Batch | undefined): void {
    this.sealed.push({ batch, id: this.openId, opened: this.opened });
    this.openId = NO_BATCH;
  }

  apply(tag: number, output: Output): void {
    if (output.events !== '' || output.error !== '') this.note(tag, output.events, output.error);
    if (output.patchLength === 0) return;
    const batch = this.batches[this.batchIds[tag]];
    const index = this.indexes[tag];
    if (batch === undefined || output.patchOffset + output.patchLength > batch.capturedLengths[index]) {
      throw new WireError('an output lies outside its packet');
    }
    copyBytes(output.view, output.patchAt, batch.view, batch.offsets[index] + output.patchOffset, output.patchLength);
  }

  note(tag: number, events: string, error: string): void {
    this.texts.set(tag, { events, error });
  }

  finish(tag: number, fate: number, ran: number, notes: number, unit: NodeId): void {
    this.fates[tag] = fate;
    this.rans[tag] = ran;
    this.notes[tag] = notes;
    this.units[tag] = unit;
    const batch = this.batches[this.batchIds[tag]];
    if (batch === undefined || fate !== Fate.forward) return;
    if (this.options.timesLatency) this.latency.record(this.nowUs - this.admittedUs[tag]);
    this.options.destination.release?.(batch, this.indexes[tag]);
  }

  /** Counts and hands on everything up to the first unfinished packet. */
  settle(): void {
    const { sealed } = this;
    for (;;) {
      this.settleUpTo(sealed.length > 0 ? sealed[0].opened : this.opened);
      if (sealed.length === 0 || this.settled < sealed[0].opened) return;
      const { batch, id } = sealed.shift() as Sealed<Batch>;
      this.batches[id] = undefined;
      if (id !== NO_BATCH) this.freeIds.push(id);
      if (batch !== undefined) this.options.destination.write(batch);
    }
  }

  private settleUpTo(limit: number): void {
    const { tally, timeline, destination } = this.options;
    let events = '';
    let settled = this.settled;
    for (; settled < limit; settled++) {
      const tag = settled & this.mask;
      const fate = this.fates[tag];
      if (fate === OPEN) break;
      if (this.texts.size > 0) events += this.takeText(tag);
      const batch = this.batches[this.batchIds[tag]];
      const index = this.indexes[tag];
      if (batch === undefined) {
        this.options.recycle(~index);
        continue;
      }
      const wireLength = batch.wireLengths[index];
      if (fate !== Fate.forward) batch.omitted[index] = 1;
      tally.countFate(fate, this.rans[tag], this.returning[tag] !== 0, this.notes[tag], wireLength);
      destination.bill?.(batch, index, this.rans[tag], this.returning[tag] !== 0);
      timeline.record(this.timesUs[tag], this.units[tag], wireLength);
      if (this.statistics === undefined) continue;
      const flow = this.flows[tag];
      this.statistics.record(flow < 0 ? ~flow : flow, flow < 0, this.notes[tag], this.timesUs[tag], wireLength);
    }
    this.settled = settled;
    if (events !== '') destination.events(events);
  }

  private takeText(tag: number): string {
    const text = this.texts.get(tag);
    if (text === undefined) return '';
    this.texts.delete(tag);
    if (text.error !== '') this.options.tally.firstNfError ??= text.error;
    return text.events;
  }
}
