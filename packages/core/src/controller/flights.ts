import { Stamper } from '@snf/clocks';
import { StateVersions } from '@snf/clocks/internal';
import { ReplayBuffer } from '@snf/ft';
import type { ReplicaSets } from '@snf/replication/internal';
import { MessageType, type Send } from '../wire/message.ts';
import { type Bindings, Work, WorkFlag, WorkKind } from '../wire/work.ts';
import { FlowSeats, NO_SEAT } from './flow-seats.ts';
import type { Seat } from './seat.ts';
import type { Seating } from './seating.ts';

/** A batch this large goes at once; a smaller one when the input runs dry. */
const BATCH_BYTES: number = 120 * 1024;

/** The tag of work that the controller made itself, and that nobody else waits for. */
export const NO_TAG: number = -1;
/** In `fates`: the unit will say. */
export const UNDECIDED: number = 255;
/** These share a byte with the Note bits. */
export enum Trait {
  replayed = 32,
  endsFlow = 64,
  rehomes = 128,
}

export interface FlightsOptions {
  readonly lane: number;
  readonly window: number;
  readonly seating: Seating;
  readonly bindings: Bindings;
  readonly clock: { readonly nowUs: number };
  readonly send: Send;
}

/** Sends work to units, and keeps each record until egress has finished it. The arrays go by ticket. */
export class Flights {
  readonly buffer: ReplayBuffer;
  readonly stamper: Stamper = new Stamper();
  readonly versions: StateVersions = new StateVersions();
  readonly flowSeats: FlowSeats = new FlowSeats();
  /**
   * No clock of the lane is higher, and a new flow's clocks start above it. So of two flows that have had one key or
   * port, a successor can tell the later.
   */
  highestClock: number = 0;
  readonly tags: Int32Array;
  readonly seats: Int16Array;
  readonly clocks: Float64Array;
  readonly wireLengths: Uint32Array;
  readonly notes: Uint8Array;
  readonly fates: Uint8Array;
  readonly rans: Uint8Array;

  private readonly options: FlightsOptions;
  private readonly records: (DataView | undefined)[];
  private readonly recordsAt: Int32Array;
  private readonly unsent: Seat[] = [];
  private readonly notice: Work = new Work();

  constructor(options: FlightsOptions) {
    const { window } = options;
    this.options = options;
    this.buffer = new ReplayBuffer(window);
    this.tags = new Int32Array(window);
    this.seats = new Int16Array(window);
    this.clocks = new Float64Array(window);
    this.wireLengths = new Uint32Array(window);
    this.notes = new Uint8Array(window);
    this.fates = new Uint8Array(window);
    this.rans = new Uint8Array(window);
    this.records = new Array(window).fill(undefined);
    this.recordsAt = new Int32Array(window);
  }

  prefetch(flows: Int32Array, count: number): void {
    this.buffer.prefetch(flows, count);
    this.stamper.prefetch(flows, count);
    this.flowSeats.prefetch(flows, count);
  }

  /** The seat that the flow's latest packet went to. */
  lastSeat(flow: number): Seat | undefined {
    const index = this.flowSeats.last(flow);
    return index === NO_SEAT ? undefined : this.options.seating.byIndex[index];
  }

  /** Gives new work its ticket and clock, and sends it. */
  launch(work: Work, tag: number, notes: number, seat: Seat, replicas: ReplicaSets | undefined): void {
    const ticket = this.buffer.add(work.flow);
    work.ticket = ticket;
    if (this.flowSeats.last(work.flow) === NO_SEAT) this.stamper.resume(work.flow, this.highestClock);
    work.clock = this.stamper.stamp(work.flow);
    if (work.clock > this.highestClock) this.highestClock = work.clock;
    this.tags[ticket] = tag;
    this.wireLengths[ticket] = work.wireLength;
    this.notes[ticket] = notes;
    this.fates[ticket] = UNDECIDED;
    this.dispatch(work, seat, replicas);
  }

  /** Sends work that has a ticket, for the first time or again. */
  dispatch(work: Work, seat: Seat, replicas: ReplicaSets | undefined): void {
    const { flow, ticket, endsFlow } = work;
    const last = this.flowSeats.last(flow);
    work.unchangedFor = 0;
    if (last !== seat.index) {
      work.flags |= last === NO_SEAT ? WorkFlag.opens : WorkFlag.moved;
      work.peer = last;
      if (last !== NO_SEAT && !this.buffer.isBlocked(ticket))
        work.unchangedFor = this.versions.unchangedFor(flow, work.clock);
      this.notes[ticket] |= Trait.rehomes;
      this.flowSeats.setLast(flow, seat.index);
    }
    if (endsFlow) {
      this.notes[ticket] |= Trait.endsFlow | Trait.rehomes;
      this.flowSeats.setLast(flow, NO_SEAT);
    }
    this.recordsAt[ticket] = work.write(seat.writer, this.options.bindings, replicas);
    this.records[ticket] = seat.writer.view;
    this.seats[ticket] = seat.index;
    this.clocks[ticket] = work.clock;
    seat.inFlight++;
    if (work.wireLength > 0) seat.sent(work.wireLength);
    this.queue(seat);
  }

  /** Loads a kept record as it was before `dispatch`. */
  recall(ticket: number, work: Work): void {
    const record = this.records[ticket] as DataView;
    work.read(record, this.recordsAt[ticket], record.byteLength);
    work.flags &= ~(WorkFlag.opens | WorkFlag.moved | WorkFlag.suspect);
  }

  /** Tells a flow's old home that it may drop the state. That is not urgent, so it rides with the next batch. */
  forget(seat: Seat, flow: number, clock: number): void {
    if (seat.state === 'dead') return;
    this.notice.setPseudo(WorkKind.forget, flow, 0);
    this.notice.clock = clock;
    this.notice.write(seat.writer, this.options.bindings, undefined);
    if (seat.rank < 0 || seat.writer.length >= BATCH_BYTES) this.queue(seat);
  }

  /** Before a seat is let go: its loggers may be all that says that an older copy of a flow is out of date. */
  hastenNotices(): void {
    for (const seat of this.options.seating.all) if (seat.writer.length > 0) this.queue(seat);
  }

  /** The controller knows of a move first. The new unit still pulls, in case this gets there later. */
  handOver(from: Seat, to: Seat, flow: number, clock: number): void {
    if (from.state === 'dead') return;
    this.notice.setPseudo(WorkKind.handOver, flow, 0);
    this.notice.clock = clock;
    this.notice.peer = to.index;
    this.notice.write(from.writer, this.options.bindings, undefined);
    this.queue(from);
  }

  flush(): void {
    for (let seat = this.unsent.pop(); seat !== undefined; seat = this.unsent.pop()) {
      seat.hasUnsentPackets = false;
      if (seat.writer.length > 0) this.sendBatch(seat);
    }
  }

  private queue(seat: Seat): void {
    if (seat.writer.length >= BATCH_BYTES) this.sendBatch(seat);
    else if (!seat.hasUnsentPackets) {
      seat.hasUnsentPackets = true;
      this.unsent.push(seat);
    }
  }

  private sendBatch(seat: Seat): void {
    const { lane, seating, clock, send } = this.options;
    const batch = seat.writer.take(MessageType.work, lane, seating.epoch);
    batch.sequence = seat.held.releasedSequence;
    batch.mark = clock.nowUs;
    if (seat.state !== 'dead') send(seat.id, batch);
  }
}
