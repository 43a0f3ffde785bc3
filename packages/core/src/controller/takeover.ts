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
  /** Undefined when the flow had ended or left by this clock. */
  readonly binding: { readonly view: DataView; readonly at: number } | undefined;
}

/** Rebuilds the flows of a dead controller from what the loggers hold. Of each flow, the highest clock wins. */
export class Takeover {
  private readonly succession: Succession;
  private readonly seating: Seating;
  private readonly flights: Flights;
  private readonly awaited: Set<NodeId> = new Set();
  private readonly newest: Map<number, Copy> = new Map();
  private stale: [number, Copy][] = [];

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
    this.newest.clear();
    this.stale = [];
    for (const { loggers } of this.seating.all) if (loggers.length > 0) this.awaited.add(loggers[0].id);
    for (const logger of this.awaited) send(logger, controlMessage({ kind: 'recall' }, lane, this.seating.epoch));
  }

  handleFlows(seat: Seat, { view, start, end }: Message): void {
    const delta = new Delta();
    for (let at = start; at < end; ) {
      at = delta.read(view, at, end);
      const { flow, clock } = delta;
      const copy: Copy = { seat, clock, binding: delta.length >= 0 ? { view, at: delta.stateAt } : undefined };
      const known = this.newest.get(flow);
      // An evicted replica is gone at the very clock of the real copy.
      const wins = known === undefined || clock > known.clock || (clock === known.clock && known.binding === undefined);
      const [winner, loser] = wins ? [copy, known] : [known, copy];
      this.newest.set(flow, winner);
      if (loser?.binding !== undefined) this.stale.push([flow, loser]);
    }
  }

  handleRecalled(logger: NodeId): void {
    this.awaited.delete(logger);
  }

  restore(): void {
    const { flights, succession } = this;
    flights.highestClock = succession.firstClock;
    // The end of a flow may never have been logged, so a later flow with its key or port goes first.
    for (const [flow, copy] of [...this.newest].sort(([, a], [, b]) => b.clock - a.clock)) {
      const { seat, clock, binding } = copy;
      flights.highestClock = Math.max(flights.highestClock, clock + 1);
      if (binding === undefined) continue;
      if (!succession.restore(flow, binding.view, binding.at)) {
        this.stale.push([flow, copy]);
        continue;
      }
      flights.stamper.resume(flow, clock);
      flights.versions.changed(flow, clock);
      flights.flowSeats.setLast(flow, seat.index);
      flights.flowSeats.setHome(flow, seat.index);
      seat.homed++;
    }
    for (const [flow, { seat, clock }] of this.stale) flights.forget(seat, flow, clock);
  }
}
