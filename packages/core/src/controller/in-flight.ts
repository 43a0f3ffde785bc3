import { PacketFlag, Rows } from '@snf/flows';
import type { Bindings } from '@snf/runtime/internal';
import type { Group } from '../pipeline/group.ts';
import { type Fate, Note, type Output } from '../wire/output.ts';
import { type Work, WorkKind } from '../wire/work.ts';

/** The second half of a flow's row, after admission's. */
export enum FlowColumn {
  flowlets = 16,
  latestTicket = 25,
  units = 26,
  replicas = 27,
  clocks = 28,
  words = 32,
}

/** A ticket's words: one cache line. The two after the flow are the replay buffer's. */
export enum TicketField {
  flow = 0,
  /** Whose it is: a batch's id and an index in it, or just the ticket of a splitter's pipeline. */
  batch = 3,
  index = 4,
  wireLength = 5,
  notes = 6,
  /** The Fate, plus 256 for each NF that ran. */
  outcome = 7,
  /** The unit's index at its controller, and once it is finished the unit's id. */
  unit = 8,
  /** Where its work record starts. */
  recordAt = 9,
  words = 16,
}

/** The words from 10 on, as doubles. */
export enum TicketTime {
  clock = 5,
  trafficUs = 6,
  /** What it was expected to cost, when it was sent or held. */
  chargeUs = 7,
  doubles = 8,
}

export enum Ending {
  fate = 0xff,
  ranShift = 8,
  /** The unit will say. */
  undecided = -1,
}

/** What a dispatcher tells the owner of the ring. */
export interface Results {
  /** The changed bytes and the other parts. They may come before an earlier packet of the flow has finished. */
  apply(ticket: number, output: Output): void;
  /** Once for each ticket, and in order within each flow. Its row is complete. */
  release(ticket: number): void;
}

/** Takes the bytes that a unit changed. */
export interface Patches {
  /** `length` bytes at `at` replace those at `offset` of the ticket's frame. */
  patch(ticket: number, offset: number, from: DataView, at: number, length: number): void;
}

/** What a dispatcher shares with whoever hands it work. */
export interface Upstream {
  readonly inFlight: InFlight;
  readonly flows: Rows;
  readonly bindings: Bindings;
  readonly results: Results;
  /** Set if `results` needs nothing else of an output that has only a fate and changed bytes, nor its release. */
  readonly patches?: Patches | undefined;
}

function notesOf(packetFlags: number, tunnelDepth: number): number {
  return (
    (tunnelDepth << Note.tunnelDepthShift) |
    (packetFlags & PacketFlag.first ? Note.first : 0) |
    (packetFlags & PacketFlag.returning ? Note.returning : 0)
  );
}

function fillRow(
  words: Int32Array,
  ticket: number,
  flow: number,
  batch: number,
  index: number,
  wireLength: number,
  notes: number,
): void {
  const at = ticket * TicketField.words;
  words[at + TicketField.flow] = flow;
  words[at + TicketField.batch] = batch;
  words[at + TicketField.index] = index;
  words[at + TicketField.wireLength] = wireLength;
  words[at + TicketField.notes] = notes;
  words[at + TicketField.outcome] = Ending.undecided;
}

/** The one ring of work in flight, from its admission until it is settled. Every stage writes in a ticket's row. */
export class InFlight {
  /** A power of two. */
  readonly window: number;
  readonly rows: Rows;
  readonly words: Int32Array;
  readonly doubles: Float64Array;
  /** How many tickets were given, and how many of the first of them were given back. */
  opened: number = 0;
  settled: number = 0;

  constructor(window: number) {
    this.window = window;
    this.rows = new Rows(TicketField.words, window);
    this.words = this.rows.words;
    this.doubles = this.rows.doubles;
  }

  get hasRoom(): boolean {
    return this.opened - this.settled < this.window;
  }

  /** How many tickets were given since this one, itself included. */
  ageOf(ticket: number): number {
    return ((this.opened - 1 - ticket) & (this.window - 1)) + 1;
  }

  /** How many more tickets there are. */
  get room(): number {
    return this.window - (this.opened - this.settled);
  }

  /** Gives the work its ticket. */
  open(work: Work, batch: number, index: number): void {
    const kind = work.kind === WorkKind.packet ? 0 : work.kind === WorkKind.tick ? Note.ticks : Note.endsFlow;
    work.ticket = this.opened++ & (this.window - 1);
    fillRow(
      this.words,
      work.ticket,
      work.flow,
      batch,
      index,
      work.wireLength,
      kind | notesOf(work.flags, work.tunnelDepth),
    );
  }

  /** Gives these packets of a group their tickets. */
  openMembers(group: Group, from: number, to: number, batch: number): void {
    const { words, doubles } = this;
    const { indexes, flows, flags, depths, wireLengths, trafficUs, tickets } = group;
    const last = this.window - 1;
    const shift = (this.opened - from) & last;
    for (let member = from; member < to; member++) {
      const ticket = (shift + member) & last;
      const notes = notesOf(flags[member], depths[member]);
      fillRow(words, ticket, flows[member], batch, indexes[member], wireLengths[member], notes);
      doubles[ticket * TicketTime.doubles + TicketTime.trafficUs] = trafficUs[member];
      tickets[member] = ticket;
    }
    this.opened += to - from;
  }

  get(ticket: number, field: TicketField): number {
    return this.words[ticket * TicketField.words + field];
  }

  set(ticket: number, field: TicketField, value: number): void {
    this.words[ticket * TicketField.words + field] = value;
  }

  has(ticket: number, note: Note): boolean {
    return (this.words[ticket * TicketField.words + TicketField.notes] & note) !== 0;
  }

  note(ticket: number, notes: number): void {
    this.words[ticket * TicketField.words + TicketField.notes] |= notes;
  }

  unnote(ticket: number, notes: number): void {
    this.words[ticket * TicketField.words + TicketField.notes] &= ~notes;
  }

  /** Records what a unit made of the work. A fate that was decided before stays. */
  decide(ticket: number, fate: number, ran: number, notes: number): void {
    const { words } = this;
    const at = ticket * TicketField.words;
    const decided = words[at + TicketField.outcome];
    words[at + TicketField.outcome] =
      (decided === Ending.undecided ? fate : decided & Ending.fate) | (ran << Ending.ranShift);
    words[at + TicketField.notes] |= notes;
  }

  fateOf(ticket: number): Fate {
    return this.get(ticket, TicketField.outcome) & Ending.fate;
  }

  /** For what is decided after the chain. */
  overrule(ticket: number, fate: number): void {
    this.set(ticket, TicketField.outcome, (this.get(ticket, TicketField.outcome) & ~Ending.fate) | fate);
  }

  finish(ticket: number, unit: number): void {
    this.words[ticket * TicketField.words + TicketField.unit] = unit;
    this.words[ticket * TicketField.words + TicketField.notes] |= Note.finished;
  }

  /** Gives back the oldest ticket if it is finished, and returns it, or -1. Its row lasts until the next `open`. */
  pollSettled(): number {
    const ticket = this.settled & (this.window - 1);
    if (this.settled === this.opened || !this.has(ticket, Note.finished)) return -1;
    this.settled++;
    return ticket;
  }
}
