import { ReplayPlan } from '@snf/ft/internal';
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
  private readonly order: ReplayPlan;
  private readonly work: Work = new Work();

  constructor(options: ReplayOptions) {
    this.options = options;
    const { flights } = options;
    this.order = new ReplayPlan(flights.buffer, (ticket: number): boolean => flights.fates[ticket] === UNDECIDED);
  }

  get isActive(): boolean {
    return this.order.isActive;
  }

  handleAttempt(ticket: number): void {
    this.order.handleAttempt(ticket);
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
      if ((flights.notes[ticket] & Trait.replayed) === 0) this.order.acquit(ticket);
      this.takeBack(ticket);
      flights.notes[ticket] |= Trait.replayed;
      flights.flowSeats.setLast(flow, flights.flowSeats.home(flow));
      // New clocks, so that no replica of the lost state can pass for the new one.
      if (reset.has(flow)) flights.clocks[ticket] = flights.stamper.stamp(flow);
      if (flights.wireLengths[ticket] > 0 && flights.fates[ticket] === UNDECIDED) packets++;
    }
    for (const seat of seating.all) seat.forgetOutstanding();
    egress.replayed = pending.length;
    this.order.start(pending);
    return packets;
  }

  /** Sends as much as may go now. */
  pump(): void {
    if (this.options.seating.active.length === 0) return;
    for (let ticket = this.order.poll(); ticket >= 0; ticket = this.order.poll()) this.resend(ticket);
  }

  private resend(ticket: number): void {
    const { flights, placement } = this.options;
    const { work } = this;
    flights.recall(ticket, work);
    work.clock = flights.clocks[ticket];
    if (flights.fates[ticket] !== UNDECIDED) work.flags |= WorkFlag.skipped;
    if (this.order.isAlone(ticket)) work.flags |= WorkFlag.suspect;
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
    if (!this.order.blame(ticket)) return;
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
