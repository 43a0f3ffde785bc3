import { previousClock } from '@snf/clocks/internal';
import { Barrier, LogType } from '@snf/ft/internal';
import { loggersPerUnit, type Settings } from '../settings.ts';
import type { NodeId, Recovery, Roster } from '../wire/control.ts';
import { controlMessage, FLEET, type Message, type Role, type Send } from '../wire/message.ts';
import { Note } from '../wire/output.ts';
import { Work, WorkFlag, WorkKind } from '../wire/work.ts';
import type { InFlight, Upstream } from './in-flight.ts';
import { LeasedUnits } from './leased-units.ts';
import { Placement } from './placement.ts';
import { RecoveryLog } from './recovery-log.ts';
import { Releaser } from './releaser.ts';
import { Resender } from './resender.ts';
import { Sender } from './sender.ts';
import { OwnUnits, type Supply } from './supply.ts';
import { type Succession, Takeover } from './takeover.ts';
import type { UnitEntry } from './unit-entry.ts';
import { UnitTable } from './unit-table.ts';

/** How many idle flows may be moving off units at once, so that traffic goes on beside them. */
const MAX_EVACUATIONS: number = 2048;

export interface ControllerOptions {
  readonly lane: number;
  readonly settings: Settings;
  readonly send: Send;
  /**
   * Set when traffic time is the host's time, and load is taken from real completions. Without it a capture runs
   * as fast as it can: units drain at their capacity in the capture's time, and that time waits for a new unit.
   */
  readonly completions?: { readonly pipelineUs: number };
  /** Whether it leases its units from a manager. */
  readonly isManaged?: boolean;
  readonly succession?: Succession;
}

/** Spreads flowlets over units, releases what their loggers pass on, and replays what a dead unit took with it. */
export class Controller implements Role {
  private readonly options: ControllerOptions;
  private readonly clock: { nowUs: number } = { nowUs: 0 };
  private readonly table: UnitTable;
  private readonly leases: LeasedUnits | undefined;
  private readonly supply: Supply;
  private takeover: Takeover | undefined;
  private readonly placement: Placement;
  private readonly inFlight: InFlight;
  private readonly sender: Sender;
  private readonly releaser: Releaser;
  private readonly barrier: Barrier<Message, UnitEntry>;
  private readonly resender: Resender;
  private readonly recoveryLog: RecoveryLog = new RecoveryLog();
  private readonly move: Work = new Work();
  private hasRoster: boolean = false;
  private hasStarted: boolean = false;
  private isOpen: boolean = false;

  /** The ring's window is also the credit that bounds what units park. */
  constructor(upstream: Upstream, options: ControllerOptions) {
    const { lane, settings, send, completions, succession } = options;
    const { window } = upstream.inFlight;
    const { clock } = this;
    const table = new UnitTable({ lane, settings, send, clock, completions, term: succession?.term ?? 0 });
    const sender = new Sender(upstream, { lane, table, clock, send });
    const isCongested = (): boolean => completions !== undefined && this.isOpen && sender.buffer.size > window / 2;
    this.leases = options.isManaged ? new LeasedUnits({ lane, settings, table, send, isCongested }) : undefined;
    this.supply = this.leases ?? new OwnUnits(settings.units, table);
    this.takeover = succession && new Takeover(succession, table, sender);
    const placement = new Placement(settings, upstream.flows, table, this.supply, clock);
    const releaser = new Releaser(upstream, table, sender);
    this.options = options;
    this.table = table;
    this.placement = placement;
    this.sender = sender;
    this.releaser = releaser;
    this.inFlight = upstream.inFlight;
    const keepLoggers = (unit: UnitEntry, ids: readonly NodeId[]): void => {
      const kept = unit.loggers.filter(({ id }) => ids.includes(id));
      table.setLoggers(unit, kept);
      releaser.releaseLogged(unit);
    };
    this.barrier = new Barrier({ keepLoggers, send });
    this.resender = new Resender({ ...upstream, recovery: settings.recovery, table, sender, releaser, placement });
  }

  get hasRoom(): boolean {
    const waitsForUnit = this.options.completions === undefined && this.supply.isWaiting;
    return this.isOpen && !waitsForUnit;
  }

  get isReady(): boolean {
    return this.hasStarted;
  }

  get isRecovering(): boolean {
    return this.recoveryLog.isOpen;
  }

  get recoveries(): Recovery[] {
    return this.recoveryLog.records;
  }

  get flowsReset(): number {
    return this.resender.flowsReset;
  }

  /** The units that take flowlets. */
  get units(): readonly UnitEntry[] {
    return this.table.active;
  }

  get unitCount(): number {
    return this.table.active.length;
  }

  get deadlineUs(): number {
    return this.options.completions === undefined ? Infinity : this.placement.deadlineUs;
  }

  busy(role: Recovery['role']): NodeId | undefined {
    const [unit] = this.units.toSorted((a, b) => b.inFlight - a.inFlight || b.homed - a.homed);
    return role === 'unit' ? unit?.id : unit?.loggers[0]?.id;
  }

  unitOf(flow: number): NodeId | undefined {
    return this.sender.lastUnit(flow)?.id;
  }

  advance(nowUs: number): void {
    if (this.options.completions !== undefined && nowUs > this.clock.nowUs) this.clock.nowUs = nowUs;
  }

  submit(work: Work, timeUs: number): void {
    const { sender, placement, clock } = this;
    if (timeUs > clock.nowUs) clock.nowUs = timeUs;
    const last = sender.lastUnit(work.flow);
    if (work.kind !== WorkKind.packet) {
      sender.launch(work, last, placement.keep(last), undefined);
      return;
    }
    const unit = placement.place(work, timeUs, last);
    const moved = last !== undefined && last !== unit ? Note.moved : 0;
    this.inFlight.note(work.ticket, placement.startedFlowlet ? Note.startedFlowlet | moved : moved);
    sender.launch(work, last, unit, placement.replicas);
    if (placement.needsHandover) sender.handOver(last as UnitEntry, unit, work.flow, previousClock(work.clock));
  }

  handle(from: NodeId, message: Message, nowUs: number): void {
    const { control } = message;
    if (from === FLEET) {
      if (control?.kind === 'roster') this.handleRoster(control, nowUs);
    } else if (control?.kind === 'grant') this.leases?.handleGrant(from, control);
    else {
      const unit = this.table.entryOf(from);
      if (unit === undefined) return;
      if (message.type === LogType.outputs) {
        unit.egress.handleOutputs(from, message);
        this.releaser.releaseLogged(unit);
      } else if (message.type === LogType.caughtUp) unit.egress.latecomers.delete(from);
      else if (control?.kind === 'attempt') this.resender.replay.handleAttempt(control.ticket);
      else if (message.epoch < this.table.epoch) return;
      else if (message.type === LogType.fenced) this.barrier.handleFenced(from, message);
      else if (message.type === LogType.flows) this.takeover?.handleFlows(unit, from, message);
      else if (control?.kind === 'stalled') this.handleStall(control.peer);
    }
    this.proceed(nowUs);
  }

  handleLinkDown(peer: NodeId): void {
    this.leases?.handleLinkDown(peer, this.clock.nowUs);
    if (this.table.entryOf(peer) === undefined) return;
    this.options.send(FLEET, controlMessage({ kind: 'suspicion', node: peer }));
  }

  flush(nowUs: number): void {
    const { table } = this;
    this.advance(nowUs);
    if (this.hasRoster) this.placement.scaleIfDue();
    if (table.all.length > table.active.length) this.evacuate();
    table.publishView();
    this.sender.flush();
    table.publishUsage();
  }

  private handleRoster(roster: Roster, nowUs: number): void {
    const { table } = this;
    // What was gathered under the old view goes ahead of the new one.
    if (roster.failures.length > 0) this.sender.hastenNotices();
    this.sender.flush();
    for (const failure of roster.failures) this.recoveryLog.begin(failure, nowUs);
    if (table.handleRoster(roster)) this.raiseBarrier();
    for (const unit of table.all) this.releaser.releaseLogged(unit);
    this.leases?.takeUp();
    this.placement.scale();
    this.hasRoster = true;
  }

  /** A pull may have been lost with the link; the replay after a barrier asks again. */
  private handleStall(peer: NodeId): void {
    const unit = this.table.entryOf(peer);
    if (unit === undefined || unit.isEmpty || this.barrier.isUp) return;
    this.sender.flush();
    this.raiseBarrier();
  }

  private raiseBarrier(): void {
    this.barrier.raise();
    this.table.startEpoch();
  }

  private proceed(nowUs: number): void {
    const { barrier, resender, table, recoveryLog } = this;
    const { replay } = resender;
    if (barrier.isUp && barrier.poll(table.all, table.epoch, table.isTakingOver)) {
      recoveryLog.countReplayed(resender.plan());
      table.publishView();
      this.takeover?.recall(this.options.lane, this.options.send);
    }
    if (this.takeover?.hasAll && this.hasRoster && !barrier.isUp) {
      this.takeover.restore();
      this.takeover = undefined;
      table.isTakingOver = false;
    }
    this.hasStarted ||= this.supply.isReady && this.takeover === undefined;
    table.publishView();
    if (!barrier.isUp && replay.isActive) resender.pump();
    const isReplaying = barrier.isUp || this.releaser.replayed > 0 || table.active.length === 0;
    // New work waits for the replay's outputs too, or a cold spare would serve the backlog ahead of them.
    this.isOpen = this.hasStarted && !isReplaying && !replay.isActive;
    if (!recoveryLog.isOpen) return;
    recoveryLog.update(table, loggersPerUnit(this.options.settings), isReplaying, nowUs);
  }

  /** Moves the flows off retired and dead units, idle ones too: each as a skipped packet that pulls and logs. */
  private evacuate(): void {
    const { sender, releaser, inFlight, move } = this;
    for (const unit of this.table.all) {
      if (unit.rank >= 0 || unit.state === 'idle') continue;
      if (unit.isEmpty) {
        sender.hastenNotices();
        continue;
      }
      for (; unit.evacuatedUpTo < sender.flows.limit; unit.evacuatedUpTo++) {
        if (sender.lastUnit(unit.evacuatedUpTo) !== unit) continue;
        if (!this.isOpen || !inFlight.hasRoom || releaser.evacuations >= MAX_EVACUATIONS) break;
        releaser.evacuations++;
        move.setPseudo(WorkKind.packet, unit.evacuatedUpTo, WorkFlag.skipped);
        inFlight.open(move, 0, 0);
        inFlight.note(move.ticket, Note.evacuates);
        sender.launch(move, unit, this.placement.keep(undefined), undefined);
      }
    }
    if (!this.barrier.isUp) this.table.releaseEmpty();
  }
}
