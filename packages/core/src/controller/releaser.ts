import { previousClock } from '@snf/clocks/internal';
import type { Message } from '../wire/message.ts';
import { Fate, Note, Output } from '../wire/output.ts';
import type { Checkpointer } from './checkpointer.ts';
import type { Costs } from './costs.ts';
import { ExpressReleaser } from './express-releaser.ts';
import { type InFlight, type Results, TicketField, type Upstream } from './in-flight.ts';
import type { Sender } from './sender.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

export interface ReleaserParts {
  readonly table: UnitTable;
  readonly sender: Sender;
  readonly costs: Costs;
  readonly checkpointer: Checkpointer | undefined;
  /** Whether it is an unpaced capture, whose units are not metered. */
  readonly isHurried: boolean;
}

/** Takes the outputs that have passed a unit's egress, and finishes each ticket once, in its flow's order. */
export class Releaser {
  /** Unreleased work that was replayed, and that moves idle flows. */
  replayed: number = 0;
  evacuations: number = 0;

  private readonly inFlight: InFlight;
  private readonly results: Results;
  private readonly table: UnitTable;
  private readonly sender: Sender;
  private readonly costs: Costs;
  private readonly checkpointer: Checkpointer | undefined;
  private readonly express: ExpressReleaser | undefined;
  private readonly output: Output = new Output();

  constructor(
    { inFlight, results, patches }: Upstream,
    { table, sender, costs, checkpointer, isHurried }: ReleaserParts,
  ) {
    this.express = isHurried && patches !== undefined ? new ExpressReleaser(inFlight, sender, patches) : undefined;
    this.checkpointer = checkpointer;
    this.costs = costs;
    this.inFlight = inFlight;
    this.results = results;
    this.table = table;
    this.sender = sender;
  }

  /** Call it when outputs have come, or the unit's loggers have changed. */
  releaseLogged(unit: UnitEntry): void {
    for (let batch = unit.egress.poll(); batch !== undefined; batch = unit.egress.poll())
      this.releaseBatch(unit, batch);
  }

  /** Ends a packet whose output is gone and that cannot be replayed. */
  abandon(ticket: number): void {
    this.inFlight.set(ticket, TicketField.outcome, Fate.lost);
    this.inFlight.note(ticket, Note.changedState);
    this.arrive(ticket);
  }

  private releaseBatch(unit: UnitEntry, batch: Message): void {
    const { output, inFlight, express } = this;
    const { buffer } = this.sender;
    const end = batch.start + batch.mark;
    for (let at = batch.start; at < end; ) {
      if (express !== undefined) at = express.release(unit, batch.view, at, end);
      if (at === end) return;
      at = output.read(batch, at, end);
      const { ticket } = output;
      if (!buffer.isPending(ticket) || inFlight.get(ticket, TicketField.unit) !== unit.index) continue;
      inFlight.decide(ticket, output.fate, output.ran, output.notes);
      if (output.timedCalls > 0) this.costs.record(unit, output);
      this.results.apply(ticket, output);
      this.arrive(ticket);
    }
  }

  private arrive(arrived: number): void {
    const { buffer } = this.sender;
    for (let ticket = buffer.arrive(arrived); ticket >= 0; ticket = buffer.release(ticket)) this.finish(ticket);
  }

  private finish(ticket: number): void {
    const { inFlight, sender } = this;
    const unit = this.table.byIndex[inFlight.get(ticket, TicketField.unit)] as UnitEntry;
    const notes = inFlight.get(ticket, TicketField.notes);
    const chargeUs = sender.discharge(ticket, unit);
    unit.stretch.count++;
    unit.stretch.chargedUs += chargeUs;
    this.table.meterDrained(unit, inFlight.get(ticket, TicketField.wireLength), chargeUs);
    if (notes & Note.endsFlow) this.costs.forget(inFlight.get(ticket, TicketField.flow));
    if (notes & Note.rehomes) this.rehome(ticket, unit);
    if (notes & Note.changedState) {
      const flow = inFlight.get(ticket, TicketField.flow);
      sender.clocks.changed(flow, sender.clockOf(ticket));
      this.checkpointer?.mark(flow, (notes & Note.endsFlow) !== 0);
    }
    if (notes & Note.replayed) this.replayed--;
    inFlight.finish(ticket, unit.id);
    if (notes & Note.evacuates) this.evacuations--;
    else this.results.release(ticket);
  }

  private rehome(ticket: number, unit: UnitEntry): void {
    const { inFlight, sender } = this;
    const flow = inFlight.get(ticket, TicketField.flow);
    const old = sender.homeUnit(flow);
    if (old !== undefined && old !== unit) sender.forget(old, flow, previousClock(sender.clockOf(ticket)));
    sender.setHomeUnit(flow, inFlight.has(ticket, Note.endsFlow) ? undefined : unit);
  }
}
