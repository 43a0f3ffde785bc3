import { Barrier, LogType } from '@snf/ft/internal';
import type { SharedStage } from '@snf/runtime/internal';
import type { Group } from '../pipeline/group.ts';
import { loggersPerUnit, type Settings } from '../settings.ts';
import type { NodeId, Recovery, Roster } from '../wire/control.ts';
import { AT_ONCE, controlMessage, FLEET, type Message, MessageType, type Role, type Send } from '../wire/message.ts';
import type { Work } from '../wire/work.ts';
import { Checkpointer } from './checkpointer.ts';
import { Costs } from './costs.ts';
import { Demand } from './demand.ts';
import { Evacuator } from './evacuator.ts';
import type { Upstream } from './in-flight.ts';
import { Intake } from './intake.ts';
import { LeasedUnits } from './leased-units.ts';
import { checkOverdue, noteOutputs } from './overdue-watch.ts';
import { Placement } from './placement.ts';
import { RecoveryLog } from './recovery-log.ts';
import { Releaser } from './releaser.ts';
import { Resender } from './resender.ts';
import { Resumer } from './resumer.ts';
import { DEEP_CREDIT_US, Scheduler } from './scheduler.ts';
import { Sender } from './sender.ts';
import { SharedLog } from './shared-log.ts';
import { StallWatch } from './stall-watch.ts';
import { OwnUnits, SizedUnits, type Supply } from './supply.ts';
import { type Succession, Takeover } from './takeover.ts';
import type { UnitEntry } from './unit-entry.ts';
import { UnitTable } from './unit-table.ts';
import { WaitingRoom } from './waiting-room.ts';

const SCALING_INTERVAL_US: number = 1000;
/** A unit is sent about three slices of work: one that it runs, one on its way back, and one to go on with. */
const CREDIT_US: number = 14_000;
/** An assigner whose word is final is not asked about more of a capture than this for each unit: more may come. */
const PLANNED_US: number = 250_000;
/** This many packets in flight show units that are slower than their stated rate. */
const CONGESTED_PACKETS: number = 2048;

export interface ControllerOptions {
  readonly lane: number;
  readonly settings: Settings;
  readonly send: Send;
  /**
   * Set when traffic time is the host's time. Without it a capture runs as fast as it can, and units of a stated rate
   * are modelled to drain at that rate in the capture's time, which waits for a new unit.
   */
  readonly completions?: { readonly pipelineUs: number };
  /** Whether packets that would wait too long are refused. */
  readonly isLive?: boolean;
  /** Whether it leases its units from a manager. */
  readonly isManaged?: boolean;
  readonly succession?: Succession;
  /** It keeps these keys at its loggers. */
  readonly shared?: SharedStage;
  /** Whether it has a checkpointer, and a resumer that it waits for before it starts. */
  readonly keepsFlows?: boolean;
}

/** Spreads flowlets over units, releases what their loggers pass on, and replays what a dead unit took with it. */
export class Controller implements Role {
  readonly checkpointer: Checkpointer | undefined;
  readonly resumer: Resumer | undefined;
  readonly sharedLog: SharedLog | undefined;
  /** Whether its takeover met a unit that had died with all its loggers. */
  hasInheritedLoss: boolean = false;
  private readonly options: ControllerOptions;
  /** The time of load and scaling, and that of the traffic. They differ only for an unpaced capture that is measured. */
  private readonly clock: { nowUs: number } = { nowUs: 0 };
  private readonly traffic: { nowUs: number } = { nowUs: 0 };
  private readonly isModelled: boolean;
  private readonly defers: boolean;
  private readonly table: UnitTable;
  private readonly leases: LeasedUnits | undefined;
  private readonly supply: Supply;
  private takeover: Takeover | undefined;
  private readonly sender: Sender;
  private readonly releaser: Releaser;
  private readonly barrier: Barrier<Message, UnitEntry>;
  private readonly resender: Resender;
  private readonly recoveryLog: RecoveryLog = new RecoveryLog();
  private readonly costs: Costs;
  private readonly room: WaitingRoom;
  private readonly demand: Demand;
  private readonly scheduler: Scheduler;
  private readonly evacuator: Evacuator;
  private readonly intake: Intake;
  private readonly stalls: StallWatch | undefined;
  /** The active units as the room knows them. */
  private grouped: readonly UnitEntry[] | undefined = undefined;
  private isSwamped: boolean = false;
  private nextScalingUs: number = 0;
  private owesResize: boolean = false;
  private hasRoster: boolean = false;
  private hasStarted: boolean = false;
  private isOpen: boolean = false;

  /** The ring's window is also the credit that bounds what units park. */
  constructor(upstream: Upstream, options: ControllerOptions) {
    const { lane, settings, send, completions, succession } = options;
    const { inFlight } = upstream;
    const { clock, traffic } = this;
    const isLive = options.isLive === true;
    const isUnpaced = completions === undefined;
    const isMeasured = settings.units.capacityBps === undefined;
    const assigner = settings.strategies.assigner();
    // A capture on units of a stated rate is placed by that rate alone.
    const creditUs = isMeasured || isLive ? (isUnpaced ? DEEP_CREDIT_US : CREDIT_US) : Infinity;
    const defers = assigner.defers === true && creditUs !== Infinity;
    const isHurried = defers && isUnpaced;
    const costs = new Costs(inFlight);
    const table = new UnitTable({
      ...{ lane, settings, send, clock, inFlight, costs, isMetered: !isHurried, term: succession?.term ?? 0 },
      completions: completions ?? (isMeasured ? { pipelineUs: 0 } : undefined),
    });
    const sender = new Sender(upstream, { lane, table, clock: traffic, costs, send });
    const room = new WaitingRoom(inFlight, sender, costs);
    const demand = new Demand({ settings, table, room, costs, isUnpaced, isLive });
    const scheduler = new Scheduler({ inFlight, table, sender, room, costs, demand, clock, creditUs, isLive });
    const isCongested = (): boolean =>
      !isUnpaced && this.isOpen && (sender.buffer.size > CONGESTED_PACKETS || room.lines.size > table.active.length);
    this.leases = options.isManaged ? new LeasedUnits({ lane, settings, table, send, demand, isCongested }) : undefined;
    this.supply = this.leases ?? (isMeasured ? new SizedUnits(demand, table) : new OwnUnits(settings.units, table));
    this.takeover = succession && new Takeover(succession, table, sender);
    const placement = new Placement(upstream.flows, {
      settings,
      assigner,
      table,
      supply: this.supply,
      clock,
      defers,
      isHurried,
    });
    this.checkpointer = options.keepsFlows ? new Checkpointer({ lane, table, sender, send }) : undefined;
    const releaser = new Releaser(upstream, { table, sender, costs, checkpointer: this.checkpointer, isHurried });
    this.resumer = options.keepsFlows ? new Resumer({ inFlight, table, sender, releaser }) : undefined;
    const isLogged = loggersPerUnit(settings) > 0;
    this.sharedLog = options.shared && new SharedLog({ lane, shared: options.shared, table, isLogged, send });
    table.isNeeded = (unit: UnitEntry): boolean => this.sharedLog?.needs(unit) === true;
    this.isModelled = isUnpaced && !isMeasured;
    this.stalls = isLive ? new StallWatch(lane, table, send) : undefined;
    this.defers = defers;
    this.costs = costs;
    this.room = room;
    this.demand = demand;
    this.scheduler = scheduler;
    this.evacuator = new Evacuator({ inFlight, table, sender, releaser, placement, room });
    const scaleIfDue = (): void => {
      if (clock.nowUs >= this.nextScalingUs) this.scale();
    };
    const stages = { inFlight, table, sender, placement, scheduler, room, costs, demand };
    const modes = { defers, isHurried, isLive, followsTraffic: this.isModelled || !isUnpaced };
    this.intake = new Intake({ ...stages, ...modes, clock, traffic, scaleIfDue });
    this.options = options;
    this.table = table;
    this.sender = sender;
    this.releaser = releaser;
    const keepLoggers = (unit: UnitEntry, ids: readonly NodeId[]): void => {
      const kept = unit.loggers.filter(({ id }) => ids.includes(id));
      table.setLoggers(unit, kept);
      releaser.releaseLogged(unit);
    };
    this.barrier = new Barrier({ keepLoggers, send });
    this.resender = new Resender({
      ...upstream,
      recovery: settings.recovery,
      table,
      sender,
      releaser,
      placement,
      scheduler,
    });
  }

  get hasRoom(): boolean {
    if (!this.isOpen || this.options.completions !== undefined) return this.isOpen;
    if (this.isModelled) return !this.supply.isWaiting;
    return this.defers || this.room.workUs < PLANNED_US * this.table.active.length;
  }

  get groupSize(): number {
    return this.isModelled ? 1 : this.intake.groupSize;
  }

  get isReady(): boolean {
    return this.hasStarted;
  }

  get hasTakenOver(): boolean {
    return this.takeover === undefined;
  }

  get isRecovering(): boolean {
    return this.recoveryLog.isOpen;
  }

  /** Whether any one unit or logger could die now, and no state with it. */
  get hasEveryCopy(): boolean {
    const isWhole = ({ state, loggers, egress }: UnitEntry): boolean =>
      state !== 'dead' && !loggers.some(({ id }) => egress.latecomers.has(id));
    const hasShared = this.options.shared?.isUsed !== true || this.sharedLog?.logged !== 0;
    return this.hasStarted && !this.isRecovering && hasShared && this.table.all.every(isWhole);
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

  /** Whether the next flush restores a slice of a predecessor's flows, or of saved ones. */
  private get isRestoring(): boolean {
    const { takeover, barrier } = this;
    if (takeover !== undefined) return takeover.isRestoring || (takeover.hasAll && this.hasRoster && !barrier.isUp);
    return this.resumer?.mayProceed === true && this.supply.isReady && !barrier.isUp && this.releaser.replayed === 0;
  }

  get deadlineUs(): number {
    if (this.isRestoring) return AT_ONCE;
    const dueUs = Math.min(this.supply.deadlineUs, this.stalls?.deadlineUs ?? Infinity);
    return this.isModelled ? Infinity : Math.max(this.nextScalingUs, dueUs);
  }

  busy(role: Recovery['role']): NodeId | undefined {
    const [unit] = this.units.toSorted((a, b) => b.inFlight - a.inFlight || b.homed - a.homed);
    return role === 'unit' ? unit?.id : unit?.loggers[0]?.id;
  }

  unitOf(flow: number): NodeId | undefined {
    return this.sender.lastUnit(flow)?.id;
  }

  advance(nowUs: number): void {
    if (!this.isModelled && nowUs > this.clock.nowUs) this.clock.nowUs = nowUs;
    if (this.options.completions !== undefined) this.traffic.nowUs = this.clock.nowUs;
  }

  refuses(flow: number): boolean {
    return this.scheduler.refuses(flow);
  }

  submitGroup(group: Group): void {
    this.intake.submitGroup(group);
  }

  submit(work: Work, timeUs: number): void {
    this.intake.submit(work, timeUs);
  }

  handle(from: NodeId, message: Message, nowUs: number): void {
    const { control } = message;
    if (from === FLEET) {
      if (control?.kind === 'roster') this.handleRoster(control, nowUs);
    } else if (control?.kind === 'grant') this.leases?.handleGrant(from, control);
    else if (message.type >= MessageType.sharedLogged) this.sharedLog?.handle(from, message);
    else {
      const unit = this.table.entryOf(from);
      if (unit === undefined) return;
      if (message.type === LogType.outputs) {
        unit.egress.handleOutputs(from, message);
        this.hear(unit, nowUs);
        noteOutputs(unit, nowUs);
        this.releaser.releaseLogged(unit);
        if (this.scheduler.isSwamped(unit) && this.isOpen) this.takeBack();
      } else if (control?.kind === 'pong') this.hear(unit, nowUs);
      else if (control?.kind === 'crowding') unit.unitsThatFit = control.unitsThatFit;
      else if (message.type === LogType.caughtUp) unit.egress.latecomers.delete(from);
      else if (control?.kind === 'attempt') this.resender.replay.handleAttempt(control.ticket);
      else if (message.type === LogType.fetched) this.checkpointer?.handleFetched(from, message);
      else if (message.epoch < this.table.epoch) return;
      else if (message.type === LogType.fenced) this.barrier.handleFenced(from, message);
      else if (message.type === LogType.flows || message.type === LogType.flowsEnd)
        this.takeover?.handleFlows(unit, from, message);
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
    if (this.hasRoster && this.clock.nowUs >= this.nextScalingUs) this.scale();
    if (this.isRestoring) this.restore();
    if (!this.hasStarted && this.hasRoster) this.proceed(nowUs);
    this.checkpointer?.proceed();
    if (table.all.length > table.active.length) this.evacuator.proceed(this.isOpen, this.barrier.isUp);
    this.pump();
    table.publishView();
    this.sender.flush();
    if (this.hasStarted) this.sharedLog?.flush();
    if (this.owesResize) this.resize();
    table.publishUsage();
    if (this.options.completions !== undefined)
      for (const unit of table.active) checkOverdue(unit, nowUs, this.options.send);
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
    this.scale();
    this.hasRoster = true;
  }

  /** A pull may have been lost with the link; the replay after a barrier asks again. */
  private handleStall(peer: NodeId): void {
    const unit = this.table.entryOf(peer);
    if (unit === undefined || unit.isEmpty || this.barrier.isUp) return;
    this.sender.flush();
    this.raiseBarrier();
  }

  private hear(unit: UnitEntry, nowUs: number): void {
    this.advance(nowUs);
    if (this.stalls?.heard(unit, this.clock.nowUs)) this.grouped = undefined;
  }

  /** At a barrier the units drop what they have not begun. */
  private takeBack(): void {
    this.isSwamped = true;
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
    if (this.sharedLog?.isRecalling && this.hasRoster) {
      table.publishView();
      this.sharedLog.recall();
    }
    const mustWait = this.takeover?.isRestoring || this.sharedLog?.isRecalling;
    if (barrier.isUp && !mustWait && barrier.poll(table.all, table.epoch, table.isTakingOver)) {
      recoveryLog.countReplayed(resender.plan(this.isSwamped));
      this.isSwamped = false;
      this.grouped = undefined;
      table.publishView();
      this.takeover?.recall(this.options.lane, this.options.send);
    }
    this.hasStarted ||= this.supply.isReady && this.hasTakenOver && this.resumer?.isDone !== false;
    table.publishView();
    if (!barrier.isUp && replay.isActive) resender.pump(this.room.size);
    const isReplaying = barrier.isUp || this.releaser.replayed > 0 || table.active.length === 0;
    // New work waits for the replay's outputs too, or a cold spare would serve the backlog ahead of them.
    this.isOpen = this.hasStarted && !isReplaying && !replay.isActive;
    this.pump();
    if (!recoveryLog.isOpen) return;
    recoveryLog.update(table, loggersPerUnit(this.options.settings), isReplaying, nowUs);
  }

  private restore(): void {
    const { takeover, table } = this;
    if (takeover === undefined) this.resumer?.proceed();
    else if (takeover.restore()) {
      this.takeover = undefined;
      table.isTakingOver = false;
      this.hasInheritedLoss = takeover.hasMetLoss;
    }
  }

  private scale(): void {
    const { nowUs } = this.clock;
    // A live packet that comes after a pause is sent first.
    this.owesResize = this.options.isLive === true && this.isOpen && nowUs > this.nextScalingUs + SCALING_INTERVAL_US;
    this.nextScalingUs = nowUs + SCALING_INTERVAL_US;
    if (this.stalls?.check(nowUs)) this.grouped = undefined;
    if (!this.owesResize) this.resize();
  }

  private resize(): void {
    const { nowUs } = this.clock;
    this.owesResize = false;
    if (!this.isModelled && this.costs.servedUs > 0) this.demand.read(nowUs);
    this.supply.scale(this.intake.takeBytes(), nowUs);
  }

  private pump(): void {
    const { table, room } = this;
    if (!this.isOpen || room.size === 0) return;
    if (this.grouped !== table.active) room.regroup();
    this.grouped = table.active;
    this.scheduler.pump();
  }
}
