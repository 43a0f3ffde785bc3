import { NewestCopies } from '@snf/ft/internal';
import type { NodeId } from '../wire/control.ts';
import { Delta } from '../wire/delta.ts';
import { controlMessage, type Message, type Send } from '../wire/message.ts';
import type { Flights } from './flights.ts';
import type { Seat } from './seat.ts';
import type { Seating } from './seating.ts';

/** For a controller that succeeds another in its lane. */
export interface Succession {
  /** Above that of every earlier controller of the lane, whose word then counts for nothing. */
  readonly term: number;
  /** Above every clock that they can have given: the time of day in microseconds will do. */
  readonly firstClock: number;
  /** Makes a flow known to admission again. False when its keys or ports are taken. */
  restore(flow: number, binding: DataView, at: number): boolean;
}

interface Copy {
  readonly seat: Seat;
  readonly clock: number;
  /** Of a state, a successor needs only the binding. */
  readonly state: { readonly view: DataView; readonly at: number } | undefined;
}

/** Rebuilds the flows of a dead controller from what the loggers hold. */
export class Takeover {
  private readonly succession: Succession;
  private readonly seating: Seating;
  private readonly flights: Flights;
  private readonly awaited: Set<NodeId> = new Set();
  private copies: NewestCopies<Copy> = new NewestCopies();

  constructor(succession: Succession, seating: Seating, flights: Flights) {
    this.succession = succession;
    this.seating = seating;
    this.flights = flights;
  }

  get hasAll(): boolean {
    return this.awaited.size === 0;
  }

  /** Call it after a barrier, when nothing that the old controller sent can still change a flow. */
  recall(lane: number, send: Send): void {
    this.awaited.clear();
    this.copies = new NewestCopies();
    for (const { loggers } of this.seating.all) if (loggers.length > 0) this.awaited.add(loggers[0].id);
    for (const logger of this.awaited) send(logger, controlMessage({ kind: 'recall' }, lane, this.seating.epoch));
  }

  handleFlows(seat: Seat, { view, start, end }: Message): void {
    const delta = new Delta();
    for (let at = start; at < end; ) {
      at = delta.read(view, at, end);
      const state = delta.length >= 0 ? { view, at: delta.stateAt } : undefined;
      this.copies.add(delta.flow, { seat, clock: delta.clock, state });
    }
  }

  handleRecalled(logger: NodeId): void {
    this.awaited.delete(logger);
  }

  restore(): void {
    const { flights, succession } = this;
    flights.highestClock = succession.firstClock;
    for (const [flow, copy] of this.copies.winners()) {
      const { seat, clock, state: binding } = copy;
      flights.highestClock = Math.max(flights.highestClock, clock + 1);
      if (binding === undefined) continue;
      if (!succession.restore(flow, binding.view, binding.at)) {
        this.copies.stale.push([flow, copy]);
        continue;
      }
      flights.stamper.resume(flow, clock);
      flights.versions.changed(flow, clock);
      flights.flowSeats.setLast(flow, seat.index);
      flights.flowSeats.setHome(flow, seat.index);
      seat.homed++;
    }
    for (const [flow, { seat, clock }] of this.copies.stale) flights.forget(seat, flow, clock);
  }
}
