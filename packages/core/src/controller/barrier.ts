import type { Member, NodeId } from '../wire/control.ts';
import { MessageType, type Send } from '../wire/message.ts';
import type { Egress } from './egress.ts';
import type { Seat } from './seat.ts';
import type { Seating } from './seating.ts';

/**
 * Drains the pipeline. Once it is passed, every packet has either been released or never will be, and each flow's
 * state is that of its last released packet. A fault in the meantime starts it afresh.
 */
export class Barrier {
  isUp: boolean = false;
  private readonly seating: Seating;
  private readonly egress: Egress;
  private readonly send: Send;
  /** The loggers of dead units that have answered, and how far each had come. */
  private readonly fenced: Map<NodeId, { caughtUp: boolean; sequence: number }> = new Map();
  private readonly levelled: Set<Seat> = new Set();

  constructor(seating: Seating, egress: Egress, send: Send) {
    this.seating = seating;
    this.egress = egress;
    this.send = send;
  }

  raise(): void {
    this.isUp = true;
    this.fenced.clear();
    this.levelled.clear();
    this.seating.startEpoch();
  }

  handleFenced(logger: NodeId, caughtUp: boolean, sequence: number): void {
    this.fenced.set(logger, { caughtUp, sequence });
  }

  /** Returns true once, when the barrier has been passed. */
  poll(): boolean {
    const draining = this.seating.all.filter((seat) => !this.isDrained(seat));
    this.isUp = draining.length > 0;
    return !this.isUp;
  }

  private isDrained(seat: Seat): boolean {
    if (seat.state !== 'dead') return seat.releasedEpoch === this.seating.epoch;
    if (!seat.loggers.every(({ id }) => this.fenced.has(id))) return false;
    if (!this.levelled.has(seat)) this.level(seat);
    return seat.loggers.length === 0 || seat.held.releasedSequence === seat.held.lastSequence;
  }

  /** A unit can die between its sends to two loggers. The one behind gets the rest from us, so either can serve. */
  private level(seat: Seat): void {
    this.levelled.add(seat);
    const sequenceOf = ({ id }: Member): number => this.fenced.get(id)?.sequence ?? 0;
    // A successor has no batches to level them with, so it keeps the logger that is furthest.
    const whole = this.seating.isTakingOver
      ? seat.loggers.toSorted((a, b) => sequenceOf(b) - sequenceOf(a)).slice(0, 1)
      : seat.loggers.filter(({ id }) => !seat.latecomers.has(id) || this.fenced.get(id)?.caughtUp);
    this.seating.setLoggers(seat, whole);
    this.egress.releaseLogged(seat);
    for (const { id } of whole) {
      for (const batch of seat.held.after(seat.quorum.sequenceOf(id))) this.send(id, batch.as(MessageType.log));
    }
  }
}
