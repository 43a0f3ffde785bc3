import { RECOVERY_MODES, Replay } from '@snf/ft/internal';
import type { Settings } from '../settings.ts';
import { Fate, Note, Output } from '../wire/output.ts';
import { Work, WorkFlag, WorkKind } from '../wire/work.ts';
import { Ending, type InFlight, TicketField, type Upstream } from './in-flight.ts';
import type { Placement } from './placement.ts';
import type { Releaser } from './releaser.ts';
import type { Scheduler } from './scheduler.ts';
import type { Sender } from './sender.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

const CULPRITS: Readonly<Record<number, string>> = {
  [WorkKind.packet]: 'packet',
  [WorkKind.tick]: 'a tick after packet',
};

export interface ResenderOptions extends Upstream {
  readonly recovery: Settings['recovery'];
  readonly table: UnitTable;
  readonly sender: Sender;
  readonly releaser: Releaser;
  readonly placement: Placement;
  readonly scheduler: Scheduler;
}

/** After a barrier, takes every unreleased packet back from its unit and sends it again, each flow's to one unit. */
export class Resender {
  /** The flows that started afresh because no copy of their state was left. */
  flowsReset: number = 0;
  readonly replay: Replay;

  private readonly options: ResenderOptions;
  private readonly inFlight: InFlight;
  private readonly work: Work = new Work();

  constructor(options: ResenderOptions) {
    this.options = options;
    this.inFlight = options.inFlight;
    this.replay = new Replay(RECOVERY_MODES[options.recovery], options.sender.buffer, (ticket) => this.willRun(ticket));
  }

  /** Decides what to send again, and returns how many packets that is. If a unit was only swamped, they wait their turn. */
  plan(isSwamped: boolean): number {
    const { inFlight, sender, releaser, table, scheduler } = this.options;
    for (const ticket of sender.buffer.overtaken()) releaser.abandon(ticket);
    const unfinished = sender.buffer.pending();
    const pending = unfinished.filter((ticket) => !inFlight.has(ticket, Note.held));
    const reset = this.resetLostFlows(pending);
    for (const unit of table.all) unit.forgetOutstanding();
    for (const ticket of unfinished) {
      if (inFlight.has(ticket, Note.stamped) && reset.has(sender.buffer.flowOf(ticket))) sender.restamp(ticket);
    }
    const isHurt = (ticket: number): boolean =>
      inFlight.has(ticket, Note.replayed) || this.unitOf(ticket)?.isDead === true;
    if (isSwamped && !pending.some(isHurt)) {
      for (const ticket of pending) this.takeBack(ticket);
      scheduler.holdAgain(unfinished);
      return 0;
    }
    let packets = 0;
    for (const ticket of pending) {
      if (!inFlight.has(ticket, Note.replayed)) this.replay.acquit(ticket);
      this.takeBack(ticket);
      inFlight.note(ticket, Note.replayed);
      if (inFlight.get(ticket, TicketField.wireLength) > 0 && this.willRun(ticket)) packets++;
    }
    releaser.replayed = pending.length;
    this.replay.start(pending);
    return packets;
  }

  /** Sends as much as may go now. `held` packets wait behind the replay. */
  pump(held: number): void {
    const { work, replay } = this;
    const { table, sender, placement } = this.options;
    if (table.active.length === 0) return;
    for (let ticket = replay.poll(held); ticket >= 0; ticket = replay.poll(held)) {
      sender.recall(ticket, work);
      // A packet that is given up still goes to a unit, so that its flow's clocks have no gap.
      if (!this.willRun(ticket)) work.flags |= WorkFlag.skipped;
      if (replay.isAlone(ticket)) work.flags |= WorkFlag.suspect;
      const last = sender.lastUnit(work.flow);
      sender.dispatch(work, last, placement.keep(last), undefined);
    }
  }

  private willRun(ticket: number): boolean {
    return this.inFlight.get(ticket, TicketField.outcome) === Ending.undecided;
  }

  private unitOf(ticket: number): UnitEntry | undefined {
    return this.options.table.at(this.inFlight.get(ticket, TicketField.unit));
  }

  private takeBack(ticket: number): void {
    const { inFlight, sender, results } = this.options;
    const unit = this.unitOf(ticket);
    const flow = sender.buffer.flowOf(ticket);
    sender.setLastUnit(flow, sender.homeUnit(flow));
    if (unit === undefined) return;
    sender.discharge(ticket, unit);
    inFlight.set(ticket, TicketField.unit, -1);
    if (!unit.isDead || inFlight.has(ticket, Note.evacuates) || !this.willRun(ticket)) return;
    const verdict = this.replay.blame(ticket, inFlight.has(ticket, Note.isNoPacket));
    if (verdict === 'again') return;
    inFlight.set(ticket, TicketField.outcome, verdict === 'lost' ? Fate.lost : Fate.killedUnit);
    if (verdict === 'lost') return;
    sender.recall(ticket, this.work);
    const culprit = CULPRITS[this.work.kind] ?? 'the end of a flow after packet';
    const error = `${culprit} ${this.work.number} killed or hung its unit twice, and was given up`;
    results.apply(ticket, Object.assign(new Output(), { error }));
  }

  /** For units that died with all their loggers. A flow that only had a packet there may have lost state too. */
  private resetLostFlows(pending: readonly number[]): Set<number> {
    const { sender, table } = this.options;
    const isLost = (unit: UnitEntry | undefined): boolean => unit?.isDead === true && unit.loggers.length === 0;
    const flows = new Set<number>();
    if (!table.all.some(isLost)) return flows;
    for (const ticket of pending) if (isLost(this.unitOf(ticket))) flows.add(sender.buffer.flowOf(ticket));
    for (let flow = 0; flow < sender.flows.limit; flow++) if (isLost(sender.homeUnit(flow))) flows.add(flow);
    for (const flow of flows) {
      const home = sender.homeUnit(flow);
      const lostClock = sender.clocks.reset(flow);
      if (home !== undefined) {
        sender.forget(home, flow, lostClock);
        this.flowsReset++;
      }
      sender.setHomeUnit(flow, undefined);
      sender.setLastUnit(flow, undefined);
    }
    return flows;
  }
}
