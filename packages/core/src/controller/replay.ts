import { Suspects } from '@snf/ft';
import type { Results } from '../front/processor.ts';
import type { Settings } from '../settings.ts';
import { Fate } from '../wire/output.ts';
import { Work, WorkFlag } from '../wire/work.ts';
import type { Egress } from './egress.ts';
import { type Flights, NO_TAG, Trait, UNDECIDED } from './flights.ts';
import { NO_SEAT } from './flow-seats.ts';
import type { Placement } from './placement.ts';
import type { Seat } from './seat.ts';
import type { Seating } from './seating.ts';

export interface ReplayOptions {
  readonly mode: Settings['recovery'];
  readonly seating: Seating;
  readonly flights: Flights;
  readonly egress: Egress;
  readonly placement: Placement;
  readonly results: Results;
}

/** After a barrier, sends every unreleased packet again, each flow's to one unit. */
export class Replay {
  /** The flows that started afresh because no copy of their state was left. */
  flowsReset: number = 0;

  private readonly options: ReplayOptions;
  private readonly suspects: Suspects;
  private readonly work: Work = new Work();
  private queue: number[] = [];
  private next: number = 0;
  /** The suspect that is in flight alone, and whether its unit has begun on it. */
  private isolated: number = -1;
  private attempted: boolean = false;

  constructor(options: ReplayOptions) {
    this.options = options;
    this.suspects = new Suspects(options.flights.buffer.capacity);
  }

  /** New work must wait, or it would overtake its flow or blur the blame. */
  get isActive(): boolean {
    return this.next < this.queue.length || this.isolated >= 0;
  }

  handleAttempt(ticket: number): void {
    if (ticket === this.isolated) this.attempted = true;
  }

  /** Decides what to send again, and returns how many packets that is. */
  plan(): number {
    const { flights, egress, seating } = this.options;
    for (const ticket of flights.buffer.overtaken()) egress.abandon(ticket);
    const pending = flights.buffer.pending();
    const reset = this.resetLostFlows(pending);
    let packets = 0;
    for (const ticket of pending) {
      const flow = flights.buffer.flowOf(ticket);
      if ((flights.notes[ticket] & Trait.replayed) === 0) this.suspects.acquit(ticket);
      this.takeBack(ticket);
      flights.notes[ticket] |= Trait.replayed;
      flights.flowSeats.setLast(flow, flights.flowSeats.home(flow));
      // New clocks, so that no replica of the lost state can pass for the new one.
      if (reset.has(flow)) flights.clocks[ticket] = flights.stamper.stamp(flow);
      if (flights.wireLengths[ticket] > 0 && flights.fates[ticket] === UNDECIDED) packets++;
    }
    for (const seat of seating.all) seat.forgetOutstanding();
    egress.replayed = pending.length;
    this.queue = pending;
    this.next = 0;
    this.isolated = -1;
    return packets;
  }

  /** Sends as much as may go now. */
  pump(): void {
    const { flights, seating } = this.options;
    if (this.isolated >= 0 && flights.buffer.isPending(this.isolated)) return;
    this.isolated = -1;
    while (this.next < this.queue.length && seating.active.length > 0 && this.isolated < 0) {
      const ticket = this.queue[this.next];
      const goesAlone = flights.fates[ticket] === UNDECIDED && this.suspects.isSuspect(ticket);
      if (goesAlone && flights.buffer.size > this.queue.length - this.next) return;
      this.next++;
      this.resend(ticket, goesAlone);
    }
  }

  private resend(ticket: number, goesAlone: boolean): void {
    const { flights, placement } = this.options;
    const { work } = this;
    flights.recall(ticket, work);
    work.clock = flights.clocks[ticket];
    if (flights.fates[ticket] !== UNDECIDED) work.flags |= WorkFlag.skipped;
    if (goesAlone) {
      work.flags |= WorkFlag.suspect;
      this.isolated = ticket;
      this.attempted = false;
    }
    flights.dispatch(work, placement.keep(flights.lastSeat(work.flow)), undefined);
  }

  private seatOf(ticket: number): Seat | undefined {
    return this.options.seating.byIndex[this.options.flights.seats[ticket]];
  }

  /** A packet that is given up still goes to a unit, skipped, so that its flow's clocks have no gap. */
  private takeBack(ticket: number): void {
    const { flights, mode, results } = this.options;
    const seat = this.seatOf(ticket);
    if (seat === undefined) return;
    seat.inFlight--;
    flights.seats[ticket] = NO_SEAT;
    const tag = flights.tags[ticket];
    if (seat.state !== 'dead' || tag === NO_TAG || flights.fates[ticket] !== UNDECIDED) return;
    if (mode !== 'replay' && (flights.notes[ticket] & Trait.endsFlow) === 0) {
      flights.fates[ticket] = Fate.lost;
      return;
    }
    this.suspects.blame(ticket, ticket === this.isolated && this.attempted);
    if (!this.suspects.isGuilty(ticket)) return;
    flights.fates[ticket] = Fate.killedUnit;
    flights.recall(ticket, this.work);
    const culprit = this.work.endsFlow ? 'the end of a flow after packet' : 'packet';
    results.note(tag, '', `${culprit} ${this.work.number} killed or hung its unit twice, and was given up`);
  }

  /** For units that died with all their loggers. A flow that only had a packet there may have lost state too. */
  private resetLostFlows(pending: readonly number[]): Set<number> {
    const { flights, seating } = this.options;
    const { flowSeats } = flights;
    const isLost = (seat: Seat | undefined): boolean => seat?.state === 'dead' && seat.loggers.length === 0;
    const flows = new Set<number>();
    if (!seating.all.some(isLost)) return flows;
    for (const ticket of pending) if (isLost(this.seatOf(ticket))) flows.add(flights.buffer.flowOf(ticket));
    for (let flow = 0; flow < flowSeats.limit; flow++)
      if (isLost(seating.byIndex[flowSeats.home(flow)])) flows.add(flow);
    for (const flow of flows) {
      const home = seating.byIndex[flowSeats.home(flow)];
      const clock = flights.stamper.stamp(flow);
      if (home !== undefined) {
        home.homed--;
        flights.forget(home, flow, clock - 1);
        this.flowsReset++;
      }
      flowSeats.setHome(flow, NO_SEAT);
      flowSeats.setLast(flow, NO_SEAT);
    }
    return flows;
  }
}
