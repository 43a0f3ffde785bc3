import type { Results } from '../front/processor.ts';
import type { NodeId } from '../wire/control.ts';
import { type Message, WireError } from '../wire/message.ts';
import { Fate, Note, Output } from '../wire/output.ts';
import { type Flights, NO_TAG, Trait, UNDECIDED } from './flights.ts';
import { NO_SEAT } from './flow-seats.ts';
import type { Seat } from './seat.ts';
import type { Seating } from './seating.ts';

/** Releases each output once: when all of its unit's loggers have passed it on, and in its flow's order. */
export class Egress {
  /** Unreleased work that was replayed, and that the controller made itself. */
  replayed: number = 0;
  untagged: number = 0;

  private readonly seating: Seating;
  private readonly flights: Flights;
  private readonly results: Results;
  private readonly output: Output = new Output();

  constructor(seating: Seating, flights: Flights, results: Results) {
    this.seating = seating;
    this.flights = flights;
    this.results = results;
  }

  handleOutputs(seat: Seat, logger: NodeId, batch: Message): void {
    if (!seat.quorum.includes(logger) || batch.epoch < this.seating.firstEpoch) return;
    if (seat.isInherited) seat.held.releasedSequence = batch.sequence - 1;
    seat.isInherited = false;
    if (!(batch.sequence <= seat.held.lastSequence + 1) || !(batch.start + batch.mark <= batch.end)) {
      throw new WireError('a batch of outputs is malformed or out of turn');
    }
    if (batch.sequence > seat.held.lastSequence) seat.held.append(batch);
    seat.quorum.acknowledge(logger, batch.sequence);
    this.releaseLogged(seat);
  }

  /** Call it also when the seat's loggers have changed. */
  releaseLogged(seat: Seat): void {
    const { held, quorum } = seat;
    for (let batch = held.release(quorum.sequence); batch !== undefined; batch = held.release(quorum.sequence)) {
      this.releaseBatch(seat, batch);
      seat.releasedEpoch = batch.epoch;
    }
  }

  /** Ends a packet whose output is gone and that cannot be replayed. */
  abandon(ticket: number): void {
    this.flights.fates[ticket] = Fate.lost;
    this.flights.rans[ticket] = 0;
    this.flights.notes[ticket] |= Note.changedState;
    this.arrive(ticket);
  }

  private releaseBatch(seat: Seat, batch: Message): void {
    const { output, flights } = this;
    const end = batch.start + batch.mark;
    for (let at = batch.start; at < end; ) {
      at = output.read(batch, at, end);
      const { ticket } = output;
      if (!flights.buffer.isPending(ticket) || flights.seats[ticket] !== seat.index) continue;
      if (flights.fates[ticket] === UNDECIDED) flights.fates[ticket] = output.fate;
      flights.rans[ticket] = output.ran;
      flights.notes[ticket] |= output.notes;
      const tag = flights.tags[ticket];
      if (tag !== NO_TAG) this.results.apply(tag, output);
      this.arrive(ticket);
    }
  }

  private arrive(arrived: number): void {
    const { buffer } = this.flights;
    for (let ticket = buffer.arrive(arrived); ticket >= 0; ticket = buffer.release(ticket)) this.finish(ticket);
  }

  private finish(ticket: number): void {
    const { flights } = this;
    const seat = this.seating.byIndex[flights.seats[ticket]] as Seat;
    const notes = flights.notes[ticket];
    seat.inFlight--;
    seat.drained(flights.wireLengths[ticket]);
    if ((notes & Trait.rehomes) !== 0) this.rehome(ticket, seat);
    if ((notes & Note.changedState) !== 0)
      flights.versions.changed(flights.buffer.flowOf(ticket), flights.clocks[ticket]);
    if ((notes & Trait.replayed) !== 0) this.replayed--;
    const tag = flights.tags[ticket];
    if (tag === NO_TAG) this.untagged--;
    else this.results.finish(tag, flights.fates[ticket], flights.rans[ticket], notes, seat.id);
  }

  private rehome(ticket: number, seat: Seat): void {
    const { flights } = this;
    const flow = flights.buffer.flowOf(ticket);
    const oldIndex = flights.flowSeats.home(flow);
    if (oldIndex !== NO_SEAT) {
      const old = this.seating.byIndex[oldIndex] as Seat;
      old.homed--;
      if (old !== seat) flights.forget(old, flow, flights.clocks[ticket] - 1);
    }
    const hasEnded = (flights.notes[ticket] & Trait.endsFlow) !== 0;
    flights.flowSeats.setHome(flow, hasEnded ? NO_SEAT : seat.index);
    if (!hasEnded) seat.homed++;
  }
}
