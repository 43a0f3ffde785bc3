import { Note } from '../wire/output.ts';
import type { Costs } from './costs.ts';
import { type InFlight, TicketField, TicketTime } from './in-flight.ts';
import { type Line, Lines } from './lines.ts';
import type { Sender } from './sender.ts';
import { TicketSet } from './ticket-set.ts';
import type { UnitEntry } from './unit-entry.ts';

/** A unit takes another's flow ahead of its own only if that has waited this many times as long. */
const OVERDUE: number = 1.5;

/** The work that no unit has room for yet, in order within each flow. Here it can still go to any unit. */
export class WaitingRoom {
  /** How many tickets are held, and what they are expected to cost. */
  size: number = 0;
  workUs: number = 0;
  /** The most work that one flow has had waiting since the last `reprice`. */
  longestUs: number = 0;
  /** When it last ceased to be empty. */
  sinceUs: number = 0;
  readonly lines: Lines = new Lines();

  private readonly inFlight: InFlight;
  private readonly sender: Sender;
  private readonly costs: Costs;
  /** By ticket: its flow's next, and the unit that an assigner gave it. */
  private readonly next: Int32Array;
  private readonly plans: (UnitEntry | undefined)[];
  /** Heads that wait for no unit in particular, and heads that another unit may take. */
  private readonly homeless: TicketSet;
  private readonly movable: TicketSet;

  constructor(inFlight: InFlight, sender: Sender, costs: Costs) {
    this.inFlight = inFlight;
    this.sender = sender;
    this.costs = costs;
    this.next = new Int32Array(inFlight.window);
    this.plans = new Array(inFlight.window).fill(undefined);
    this.homeless = new TicketSet(inFlight);
    this.movable = new TicketSet(inFlight);
  }

  lineOf(flow: number): Line | undefined {
    return this.size === 0 ? undefined : this.lines.get(flow);
  }

  /** Without a `plan` it follows its flow, and if it starts a flowlet any unit may take it. */
  add(ticket: number, plan: UnitEntry | undefined, nowUs: number): void {
    const { inFlight } = this;
    const flow = inFlight.get(ticket, TicketField.flow);
    let line = this.lineOf(flow);
    if (this.size++ === 0) this.sinceUs = nowUs;
    inFlight.note(ticket, Note.held);
    inFlight.set(ticket, TicketField.unit, -1);
    this.plans[ticket] = plan;
    if (line === undefined) {
      line = this.lines.open(flow);
      line.head = line.tail = ticket;
      line.packets = 0;
      line.packetUs = this.costs.packetUs(flow);
      line.planned = plan;
      line.captor = undefined;
      line.sinceUs = nowUs;
      this.enlist(line);
    } else {
      this.next[line.tail] = ticket;
      line.tail = ticket;
      line.planned = plan ?? line.planned;
    }
    const chargeUs = this.isPacket(ticket) ? line.packetUs : 0;
    if (this.isPacket(ticket)) line.packets++;
    this.workUs += chargeUs;
    this.longestUs = Math.max(this.longestUs, line.packets * line.packetUs);
    inFlight.doubles[ticket * TicketTime.doubles + TicketTime.chargeUs] = chargeUs;
    if (plan !== undefined) plan.promisedUs += chargeUs;
  }

  /** The ticket that this unit should run next, or -1. */
  nextFor(unit: UnitEntry): number {
    const { inFlight, movable } = this;
    const own = unit.waiting?.oldest() ?? -1;
    const homeless = this.homeless.oldest();
    const first = own < 0 || (homeless >= 0 && inFlight.ageOf(homeless) > inFlight.ageOf(own)) ? homeless : own;
    const overdueAge = first < 0 ? 0 : inFlight.ageOf(first) * OVERDUE;
    for (let ticket = movable.oldest(); ticket >= 0; ticket = movable.after(ticket)) {
      if (inFlight.ageOf(ticket) <= overdueAge) break;
      // A flow that has a unit to itself would only wait for its own packets there.
      const { waiting } = (this.lines.get(inFlight.get(ticket, TicketField.flow)) as Line).unit as UnitEntry;
      if ((waiting as TicketSet).size > 1 || !this.sender.buffer.isBlocked(ticket)) return ticket;
    }
    return first;
  }

  /** Takes out a flow's head. Call it once that has been sent, since the next one follows it. */
  remove(ticket: number, chargeUs: number): void {
    const { inFlight } = this;
    const flow = inFlight.get(ticket, TicketField.flow);
    const line = this.lines.get(flow) as Line;
    const plan = this.plans[ticket];
    this.delist(line);
    inFlight.set(ticket, TicketField.notes, inFlight.get(ticket, TicketField.notes) & ~Note.held);
    if (plan !== undefined) plan.promisedUs = Math.max(0, plan.promisedUs - chargeUs);
    this.plans[ticket] = undefined;
    if (this.isPacket(ticket)) {
      line.packets--;
      this.workUs -= line.packetUs;
    }
    if (--this.size === 0) this.workUs = 0;
    if (ticket === line.tail) this.lines.close(line);
    else {
      line.head = this.next[ticket];
      this.enlist(line);
    }
  }

  /** Empties the room, and returns what assigners had planned, by ticket. */
  clear(): Map<number, UnitEntry | undefined> {
    const plans = new Map<number, UnitEntry | undefined>();
    const { lines } = this;
    while (lines.size > 0) {
      const [line] = lines.all;
      this.delist(line);
      lines.close(line);
      for (let ticket = line.head; !plans.has(line.tail); ticket = this.next[ticket])
        plans.set(ticket, this.plans[ticket]);
    }
    for (const plan of plans.values()) if (plan !== undefined) plan.promisedUs = 0;
    this.size = this.workUs = 0;
    return plans;
  }

  /** For when units have come or gone, or flows have moved. */
  regroup(): void {
    for (const line of this.lines.all.slice(0, this.lines.size)) {
      this.delist(line);
      this.enlist(line);
    }
  }

  /** Reckons all at the latest costs. */
  reprice(): void {
    this.workUs = this.longestUs = 0;
    for (const line of this.lines.all.slice(0, this.lines.size)) {
      if (line.captor?.wasStalled === false || line.captor?.isDead) line.captor = undefined;
      line.packetUs = line.captor === undefined ? this.costs.packetUs(line.flow) : 0;
      this.workUs += line.packets * line.packetUs;
      this.longestUs = Math.max(this.longestUs, line.packets * line.packetUs);
    }
  }

  private isPacket(ticket: number): boolean {
    return !this.inFlight.has(ticket, Note.isNoPacket | Note.evacuates);
  }

  private enlist(line: Line): void {
    const { head, flow } = line;
    const starts = this.inFlight.has(head, Note.startedFlowlet);
    const last = this.sender.lastUnit(flow);
    const isCaught = last?.isStalled === true && last.rank >= 0 && this.sender.buffer.isBlocked(head);
    const unit = isCaught ? last : ((starts ? this.plans[head] : undefined) ?? last);
    line.unit = unit !== undefined && unit.rank >= 0 && (isCaught || !unit.isStalled) ? unit : undefined;
    if (isCaught) {
      this.workUs -= line.packets * line.packetUs;
      line.packetUs = 0;
      line.captor = last;
    }
    if (line.unit === undefined) this.homeless.add(head);
    else {
      line.unit.waiting ??= new TicketSet(this.inFlight);
      line.unit.waiting.add(head);
      if (starts && !isCaught && this.plans[head] === undefined) this.movable.add(head);
    }
  }

  private delist({ head, unit }: Line): void {
    (unit?.waiting ?? this.homeless).delete(head);
    this.movable.delete(head);
  }
}
