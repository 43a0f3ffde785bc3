import { Fate, Note } from '../wire/output.ts';
import { Work, WorkFlag } from '../wire/work.ts';
import type { Costs } from './costs.ts';
import type { Demand } from './demand.ts';
import { Ending, type InFlight, TicketField, TicketTime } from './in-flight.ts';
import { KeptWork } from './kept-work.ts';
import type { Line } from './lines.ts';
import { Overload } from './overload.ts';
import type { Sender } from './sender.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';
import type { WaitingRoom } from './waiting-room.ts';

/** Under a backlog, longer batches add little to the wait and leave more of the cores to the NFs. */
export const DEEP_CREDIT_US: number = 45_000;
/** A unit's expected costs are held against the real ones after this much work. */
const STRETCH_US: number = 40_000;
/** Work is taken back from a unit if it costs this many times what was expected, and would last this long. */
const MISJUDGED: number = 4;
const TAKE_BACK_US: number = 200_000;

export interface SchedulerOptions {
  readonly inFlight: InFlight;
  readonly table: UnitTable;
  readonly sender: Sender;
  readonly room: WaitingRoom;
  readonly costs: Costs;
  readonly demand: Demand;
  readonly clock: { readonly nowUs: number };
  /** How much work a whole unit may have been sent. The rest waits here. */
  readonly creditUs: number;
  readonly isLive: boolean;
}

/** Feeds each unit a few milliseconds of work at a time, from the waiting room. */
export class Scheduler {
  private readonly options: SchedulerOptions;
  private creditUs: number;
  private readonly overload: Overload | undefined;
  private readonly kept: KeptWork;
  private readonly work: Work = new Work();

  constructor(options: SchedulerOptions) {
    this.options = options;
    this.creditUs = options.creditUs;
    this.kept = new KeptWork(options.inFlight.window);
    this.overload = options.isLive ? new Overload(options.room, options.demand) : undefined;
  }

  /** Whether it may be sent work, also once it has been sent `aheadUs` more. */
  hasCredit(unit: UnitEntry, aheadUs: number = 0): boolean {
    return !unit.isStalled && unit.chargedUs + aheadUs < this.creditUs * Math.max(unit.share, 0.5);
  }

  hold(work: Work, plan: UnitEntry | undefined): void {
    const { room, clock } = this.options;
    this.kept.put(work);
    room.add(work.ticket, plan, clock.nowUs);
  }

  refuses(flow: number): boolean {
    const { overload } = this;
    const { room, demand, costs, clock } = this.options;
    if (overload === undefined || room.size === 0) return false;
    const line = room.lineOf(flow);
    if (overload.isTooHeavy(line, clock.nowUs)) return true;
    if (!overload.isFullFor(line, clock.nowUs)) return false;
    demand.offeredUs += costs.packetUs(flow);
    return true;
  }

  /** One packet for each unit in turn, so that an idle one sees every flowlet before its own unit takes it. */
  pump(): void {
    const { room, table, demand, creditUs } = this.options;
    this.creditUs = Math.max(creditUs, Math.min((room.workUs / demand.capacity) * 0.6, DEEP_CREDIT_US));
    for (let before = -1; room.size > 0 && room.size !== before; ) {
      before = room.size;
      for (const unit of table.active) {
        const ticket = this.hasCredit(unit) ? room.nextFor(unit) : -1;
        if (ticket >= 0) this.send(ticket, unit);
      }
    }
  }

  /** Whether the unit was sent far more work than it should hold, because that had looked cheap. */
  isSwamped({ stretch, inFlight }: UnitEntry): boolean {
    const { count, chargedUs, actualUs } = stretch;
    if (actualUs < STRETCH_US || this.creditUs === Infinity) return false;
    stretch.count = stretch.chargedUs = stretch.actualUs = 0;
    return actualUs > MISJUDGED * chargedUs && (inFlight - 2) * actualUs > TAKE_BACK_US * Math.max(count, 1);
  }

  /** Puts work that was taken back from its units ahead of what is held. `pending` is both, oldest first. */
  holdAgain(pending: readonly number[]): void {
    const { room, clock } = this.options;
    const plans = room.clear();
    for (const ticket of pending) room.add(ticket, plans.get(ticket), clock.nowUs);
  }

  private send(ticket: number, unit: UnitEntry): void {
    const { work } = this;
    const { inFlight, sender, room, clock } = this.options;
    const chargeUs = inFlight.doubles[ticket * TicketTime.doubles + TicketTime.chargeUs];
    const wasSent = inFlight.has(ticket, Note.stamped);
    if (wasSent) sender.recall(ticket, work);
    else this.kept.take(ticket, work);
    if (this.overload !== undefined && work.wireLength > 0) {
      const waitedUs = clock.nowUs - inFlight.doubles[ticket * TicketTime.doubles + TicketTime.trafficUs];
      const isStale = this.overload.isStale(room.lineOf(work.flow) as Line, waitedUs, clock.nowUs);
      if (isStale) inFlight.set(ticket, TicketField.outcome, Fate.overload);
    }
    // A packet that is given up still goes to a unit, so that its flow's clocks have no gap.
    if (inFlight.get(ticket, TicketField.outcome) !== Ending.undecided) work.flags |= WorkFlag.skipped;
    const last = sender.lastUnit(work.flow);
    if (work.wireLength > 0 && last !== undefined && last !== unit) inFlight.note(ticket, Note.moved);
    if (wasSent) sender.dispatch(work, last, unit, undefined);
    else sender.launch(work, last, unit, undefined);
    room.remove(ticket, chargeUs);
  }
}
