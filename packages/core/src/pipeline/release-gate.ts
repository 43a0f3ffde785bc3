import type { InFlight } from '../controller/in-flight.ts';
import { Note } from '../wire/output.ts';

/** What keeps the shared keys beyond this process. */
export interface SharedKeeper {
  /** Returns a number that `logged` reaches once all changes so far are safe. */
  commit(): number;
  readonly logged: number;
}

interface Steps {
  share(ticket: number): void;
  leave(ticket: number): void;
}

/** Holds a live packet that shared until its changes are logged, and all later ones behind it, to keep their order. */
export class ReleaseGate {
  private readonly inFlight: InFlight;
  private readonly steps: Steps;
  private readonly tickets: Int32Array;
  /** What `logged` must reach, for each of `tickets`. */
  private readonly needs: Float64Array;
  /** How many tickets have come, have had their shares run, have been given a need, and have left. */
  private added: number = 0;
  private shared: number = 0;
  private committed: number = 0;
  private left: number = 0;
  private hasChanges: boolean = false;
  private need: number = 0;

  constructor(inFlight: InFlight, steps: Steps) {
    this.inFlight = inFlight;
    this.steps = steps;
    this.tickets = new Int32Array(inFlight.window);
    this.needs = new Float64Array(inFlight.window);
  }

  get isEmpty(): boolean {
    return this.left === this.added;
  }

  /** Whether `proceed` has something to do. */
  isDue(keeper: SharedKeeper): boolean {
    return !this.isEmpty && (this.committed < this.added || this.needs[this.left % this.needs.length] <= keeper.logged);
  }

  add(ticket: number): void {
    this.inFlight.note(ticket, Note.gated);
    this.hasChanges ||= this.inFlight.has(ticket, Note.hasEffects);
    this.tickets[this.added++ % this.tickets.length] = ticket;
  }

  /** If an NF hangs in it, the next call goes on at that ticket. */
  proceed(keeper: SharedKeeper): void {
    const { tickets, needs, steps } = this;
    const { length } = tickets;
    for (; this.shared < this.added; this.shared++) steps.share(tickets[this.shared % length]);
    if (this.hasChanges) this.need = keeper.commit();
    this.hasChanges = false;
    for (; this.committed < this.added; this.committed++) needs[this.committed % length] = this.need;
    for (const { logged } = keeper; !this.isEmpty && needs[this.left % length] <= logged; this.left++) {
      this.inFlight.unnote(tickets[this.left % length], Note.gated);
      steps.leave(tickets[this.left % length]);
    }
  }
}
