import { StateFullError } from '@snf/ft/internal';
import type { SharedStage } from '@snf/runtime/internal';
import { Ending, type InFlight, type Patches, type Results, TicketField, TicketTime } from '../controller/in-flight.ts';
import { Fate, Note, type Output, patchFrame } from '../wire/output.ts';
import type { Work } from '../wire/work.ts';
import { Aftermath } from './aftermath.ts';
import type { ChainSwitch } from './chain-switch.ts';
import type { Destination } from './destination.ts';
import { INLINE_UNIT } from './dispatcher.ts';
import type { Group } from './group.ts';
import { Histogram } from './histogram.ts';
import { type TenantFrames, wirePacketsOf } from './input-queue.ts';
import { KeptParts } from './kept-parts.ts';
import type { Origins } from './origins.ts';
import { RejectLimit } from './reject-limit.ts';
import { ReleaseGate } from './release-gate.ts';
import { SplitSegments } from './split-segments.ts';
import { Streak, settleForwarded } from './streak.ts';
import type { Tally } from './tally.ts';
import { TicketCosts } from './ticket-costs.ts';
import type { Timeline } from './timeline.ts';

/** A streak has no clock, and its bytes may not fit a word. */
const STREAK_BYTES: TicketTime = TicketTime.clock;

/** Sees each packet that went to the chain, each tick and each end of a flow, once and in input order. */
export interface Spectator {
  /** `notes` are Note bits. */
  record(flow: number, notes: number, timeUs: number, sizeBytes: number, packets: number): void;
}

export interface SettlerOptions<Batch extends TenantFrames> {
  readonly inFlight: InFlight;
  readonly destination: Destination<Batch>;
  readonly tally: Tally;
  readonly timeline: Timeline;
  readonly shared: SharedStage;
  readonly origins: Origins<Batch>;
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
export class Settler<Batch extends TenantFrames> implements Results, Patches {
  readonly latency: Histogram = new Histogram();
  readonly gate: ReleaseGate;
  /** Whether anything happens at the moment when a packet may leave. */
  readonly watchesReleases: boolean;
  spectator: Spectator | undefined = undefined;
  /** The host's time. Latency runs to it from a packet's own time, so it includes any wait for admission. */
  nowUs: number = 0;
  /** The ring's count of tickets after the last one that was opened here. A controller opens others. */
  opened: number = 0;

  private readonly options: SettlerOptions<Batch>;
  private readonly inFlight: InFlight;
  private readonly bills: boolean;
  private readonly streak: Streak = new Streak();
  /** Batches by id, from 1: storing a reference for every packet would cost far more. */
  private readonly batches: (Batch | undefined)[] = [undefined];
  private openId: number = 0;
  private readonly parts: KeptParts;
  private readonly aftermath: Aftermath<Batch>;
  private readonly splits: SplitSegments<Batch>;
  private readonly costs: TicketCosts;
  /** Settled, and not yet written. */
  private events: string = '';
  /** Set while packets may have run either of two chains. */
  private chainSwitch: ChainSwitch | undefined = undefined;
  private followed: readonly string[] | undefined = undefined;
  private readonly sealed: Sealed<Batch>[] = [];

  constructor(options: SettlerOptions<Batch>) {
    this.options = options;
    this.inFlight = options.inFlight;
    this.watchesReleases = options.isLive || options.timesLatency || options.destination.release !== undefined;
    this.bills = options.destination.bill !== undefined;
    this.parts = new KeptParts(options.inFlight);
    const afterChain = { ...options, parts: this.parts, rejects: new RejectLimit() };
    this.aftermath = new Aftermath(afterChain);
    this.splits = new SplitSegments(afterChain);
    this.costs = new TicketCosts(options.inFlight.window, options.tally.busyUs.length);
    this.gate = new ReleaseGate(options.inFlight, {
      share: (ticket) => this.share(ticket),
      leave: (ticket) => this.leave(ticket),
    });
  }

  get isEmpty(): boolean {
    return this.inFlight.settled >= this.opened && this.sealed.length === 0;
  }

  /** Whether nothing looks at forwarded packets one by one. */
  get takesStreaks(): boolean {
    return !this.watchesReleases && !this.bills && this.spectator === undefined;
  }

  /** How many batches wait for their last packets. */
  get heldBatches(): number {
    return this.sealed.length;
  }

  /** Until `finishSwitch`, each packet counts under the chain of the unit that ran it. */
  beginSwitch(chainSwitch: ChainSwitch): void {
    this.chainSwitch = chainSwitch;
    this.costs.makeRoomFor(chainSwitch.next.names.length);
  }

  finishSwitch(): void {
    if (this.chainSwitch !== undefined) this.follow(this.chainSwitch.next.names);
    this.chainSwitch = undefined;
  }

  /** Gives a tick or an end its ticket. It has the place of the next packet, if that is a capture's. */
  open(work: Work, batch: Batch | undefined, index: number, timeUs: number): void {
    const { inFlight } = this;
    inFlight.open(work, batch === undefined ? 0 : this.idOf(batch), index);
    inFlight.doubles[work.ticket * TicketTime.doubles + TicketTime.trafficUs] = timeUs;
    this.opened = inFlight.opened;
  }

  /** Gives these packets of the group their tickets. */
  openMembers(group: Group<Batch>, from: number, to: number): void {
    this.inFlight.openMembers(group, from, to, this.idOf(group.batch));
    this.opened = this.inFlight.opened;
  }

  /** Counts and clears a streak. Only the timeline needs it in order, and gets it by a ticket. */
  closeStreak(streak: Streak): void {
    const { inFlight } = this;
    const ticket = inFlight.opened++ & (inFlight.window - 1);
    this.opened = inFlight.opened;
    inFlight.set(ticket, TicketField.notes, Note.streak | Note.finished);
    inFlight.doubles[ticket * TicketTime.doubles + TicketTime.trafficUs] = streak.timeUs;
    inFlight.doubles[ticket * TicketTime.doubles + STREAK_BYTES] = streak.bytes;
    this.options.tally.countStreak(streak);
  }

  /** All of the batch's packets have been admitted. */
  seal(batch: Batch): void {
    this.sealed.push({ batch, opened: this.opened });
  }

  apply(ticket: number, output: Output): void {
    const { inFlight } = this;
    this.parts.keep(ticket, output);
    if (output.timedCalls > 0) {
      this.costs.keep(ticket, output);
      inFlight.note(ticket, Note.timed);
    }
    if (output.patchLength > 0) this.patch(ticket, output.patchOffset, output.view, output.patchAt, output.patchLength);
  }

  patch(ticket: number, offset: number, from: DataView, at: number, length: number): void {
    const { words } = this.inFlight;
    const batch = this.batches[words[ticket * TicketField.words + TicketField.batch]];
    const index = words[ticket * TicketField.words + TicketField.index];
    patchFrame(batch, index, offset, from, at, length);
  }

  release(ticket: number): void {
    if (!this.watchesReleases) return;
    const { isLive, shared } = this.options;
    if (!isLive) this.forward(ticket, false);
    else if (!this.gate.isEmpty || (shared.isUsed && this.inFlight.has(ticket, Note.hasEffects))) this.gate.add(ticket);
    else this.leave(ticket);
  }

  /** Counts and hands on everything up to the first unfinished packet. */
  settle(): void {
    const { sealed, inFlight, batches } = this;
    for (;;) {
      this.settleUpTo(sealed.length > 0 ? sealed[0].opened : inFlight.opened);
      if (sealed.length === 0 && !this.options.isLive) this.options.destination.outlet?.flush?.();
      if (sealed.length === 0 || inFlight.settled < sealed[0].opened) return;
      const { batch } = sealed.shift() as Sealed<Batch>;
      if (batches.includes(batch)) batches[batches.indexOf(batch)] = undefined;
      // Thousands can gather behind one slow packet, and every search would pay for that ever after.
      while (batches.length > this.openId + 1 && batches.at(-1) === undefined) batches.pop();
      this.options.destination.write(batch);
    }
  }

  private follow(names: readonly string[]): void {
    if (names === this.followed) return;
    this.followed = names;
    this.options.tally.follow(names);
    this.options.destination.follow?.(names);
  }

  private idOf(batch: Batch): number {
    const { batches } = this;
    if (batch === batches[this.openId]) return this.openId;
    const id = batches.includes(batch) ? batches.indexOf(batch) : batches.indexOf(undefined, 1);
    this.openId = id < 0 ? batches.length : id;
    batches[this.openId] = batch;
    return this.openId;
  }

  /** For live traffic. */
  private share(ticket: number): void {
    if (this.inFlight.fateOf(ticket) !== Fate.split) this.aftermath.share(ticket);
    else this.splits.share(ticket, this.batches[this.inFlight.get(ticket, TicketField.batch)] as Batch);
  }

  /** For live traffic. */
  private leave(ticket: number): void {
    const { inFlight, aftermath } = this;
    const fate = inFlight.fateOf(ticket);
    if (!inFlight.has(ticket, Note.hasEffects) && fate !== Fate.reject && fate !== Fate.split) {
      this.forward(ticket, false);
      return;
    }
    const batch = this.batches[inFlight.get(ticket, TicketField.batch)];
    if (fate === Fate.split) {
      if (this.options.timesLatency) this.recordLatency(ticket);
      this.splits.leave(ticket, batch as Batch, this.timeOf(ticket));
      return;
    }
    this.forward(ticket, this.isForwarded(ticket) && aftermath.replace(ticket, batch as Batch));
    aftermath.send(ticket, batch, this.timeOf(ticket));
  }

  private forward(ticket: number, wasReplaced: boolean): void {
    const { inFlight } = this;
    const { timesLatency, destination } = this.options;
    if (!this.isForwarded(ticket)) return;
    if (timesLatency) this.recordLatency(ticket);
    if (wasReplaced) return;
    const batch = this.batches[inFlight.get(ticket, TicketField.batch)] as Batch;
    destination.release?.(batch, inFlight.get(ticket, TicketField.index));
  }

  private recordLatency(ticket: number): void {
    this.latency.record((this.options.readNowUs?.() ?? this.nowUs) - this.timeOf(ticket));
  }

  private isForwarded(ticket: number): boolean {
    return this.inFlight.fateOf(ticket) === Fate.forward && !this.inFlight.has(ticket, Note.isNoPacket);
  }

  private timeOf(ticket: number): number {
    return this.inFlight.doubles[ticket * TicketTime.doubles + TicketTime.trafficUs];
  }

  /** For a capture. */
  private conclude(ticket: number): void {
    const { aftermath } = this;
    const batch = this.batches[this.inFlight.get(ticket, TicketField.batch)];
    aftermath.share(ticket);
    if (this.isForwarded(ticket)) aftermath.replace(ticket, batch as Batch);
    aftermath.send(ticket, batch, this.timeOf(ticket));
  }

  /** If an NF hangs in it, the next call goes on at that ticket. */
  private settleUpTo(limit: number): void {
    const { inFlight, spectator, chainSwitch } = this;
    const { words, doubles, window } = inFlight;
    const { tally, timeline, destination, isLive } = this.options;
    const { takesStreaks, streak } = this;
    for (; inFlight.settled < limit; inFlight.settled++) {
      if (takesStreaks) settleForwarded(inFlight, limit, timeline, streak);
      if (streak.packets > 0) tally.countStreak(streak);
      if (inFlight.settled === limit) break;
      const ticket = inFlight.settled & (window - 1);
      const at = ticket * TicketField.words;
      let notes = words[at + TicketField.notes];
      if ((notes & (Note.finished | Note.gated)) !== Note.finished) break;
      if (notes & (Note.evacuates | Note.streak)) {
        if (notes & Note.streak) this.recordStreak(ticket);
        continue;
      }
      if (chainSwitch !== undefined) this.follow(chainSwitch.namesAt(words[at + TicketField.unit]));
      if (!isLive && (notes & Note.hasEffects || (words[at + TicketField.outcome] & Ending.fate) === Fate.reject)) {
        this.conclude(ticket);
        notes = words[at + TicketField.notes];
      }
      const wireLength = words[at + TicketField.wireLength];
      const timeUs = doubles[ticket * TicketTime.doubles + TicketTime.trafficUs];
      const batch = this.batches[words[at + TicketField.batch]] as Batch;
      const fate = words[at + TicketField.outcome] & Ending.fate;
      if (fate === Fate.split) this.splits.settle(ticket, notes);
      if (words[at + TicketField.notes] & Note.hasTexts) this.takeTexts(ticket);
      if (fate === Fate.stateFull && !isLive) this.cutShort(batch, words[at + TicketField.index]);
      const packets = notes & Note.isNoPacket ? 0 : wirePacketsOf(batch, words[at + TicketField.index]);
      spectator?.record(words[at + TicketField.flow], notes, timeUs, wireLength, packets);
      if (notes & Note.isNoPacket) {
        if (notes & Note.timed) this.takeCosts(ticket, undefined);
        if (notes & Note.ticks) tally.countTick(fate);
        else this.options.recycle(words[at + TicketField.flow]);
        continue;
      }
      const ran = words[at + TicketField.outcome] >> Ending.ranShift;
      const returning = (notes & Note.returning) !== 0;
      if (fate !== Fate.forward) batch.omitted[words[at + TicketField.index]] = 1;
      if (fate !== Fate.split) {
        const decider = fate === Fate.forward ? undefined : this.aftermath.takeDecider(ticket);
        tally.countFate(fate, ran, returning, notes, wireLength, packets, decider);
        if (this.bills) destination.bill?.(batch, words[at + TicketField.index], ran, returning);
      }
      timeline.record(timeUs, words[at + TicketField.unit], wireLength);
      if (notes & Note.timed) timeline.addWork(words[at + TicketField.unit], this.takeCosts(ticket, batch));
    }
    this.writeEvents();
  }

  private recordStreak(ticket: number): void {
    const bytes = this.inFlight.doubles[ticket * TicketTime.doubles + STREAK_BYTES];
    this.options.timeline.record(this.timeOf(ticket), INLINE_UNIT, bytes);
  }

  private writeEvents(): void {
    if (this.events !== '') this.options.destination.events(this.events);
    this.events = '';
  }

  /** Which packets a full unit refuses depends on placement, so a capture's output ends before the first. */
  private cutShort(batch: Batch, index: number): never {
    batch.omitted.fill(1, index, batch.count);
    this.writeEvents();
    this.options.destination.write(batch);
    throw new StateFullError(
      "the flows' state would pass flows.maxTotalStateBytes, so the output ends here; raise it, or lower flows.idleTimeout",
    );
  }

  /** Returns their sum. */
  private takeCosts(ticket: number, batch: Batch | undefined): number {
    const { tally, destination } = this.options;
    const { busyUs } = tally;
    let sumUs = 0;
    for (let nf = 0; nf < busyUs.length; nf++) {
      const costUs = this.costs.costUs(ticket, nf);
      sumUs += costUs;
      busyUs[nf] += costUs;
      if (batch !== undefined) destination.billTime?.(batch, this.inFlight.get(ticket, TicketField.index), nf, costUs);
    }
    return sumUs;
  }

  private takeTexts(ticket: number): void {
    const { events, error } = this.parts.takeTexts(ticket);
    if (error !== '') this.options.tally.firstNfError ??= error;
    this.events += events;
  }
}
