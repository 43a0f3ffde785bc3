import type { Dispatcher } from '../dispatcher.ts';
import type { Results } from '../front/processor.ts';
import type { Recovery } from '../front/summary.ts';
import { loggersPerUnit, type Settings } from '../settings.ts';
import type { NodeId, Roster } from '../wire/control.ts';
import { controlMessage, FLEET, type Message, MessageType, type Send } from '../wire/message.ts';
import { Note } from '../wire/output.ts';
import { type Bindings, Work, WorkFlag, WorkKind } from '../wire/work.ts';
import { Barrier } from './barrier.ts';
import { Egress } from './egress.ts';
import { Flights, NO_TAG } from './flights.ts';
import { LeasedUnits } from './leased-units.ts';
import { Placement } from './placement.ts';
import { RecoveryLog } from './recovery-log.ts';
import { Replay } from './replay.ts';
import type { Seat } from './seat.ts';
import { Seating } from './seating.ts';
import { OwnUnits, type Supply } from './supply.ts';
import { type Succession, Takeover } from './takeover.ts';

/** How many idle flows may be moving off units at once, so that traffic goes on beside them. */
const MAX_EVACUATIONS: number = 2048;

export interface ControllerOptions {
  readonly lane: number;
  readonly settings: Settings;
  /** How many packets may be in flight. It is also the credit that bounds what units park. */
  readonly window: number;
  readonly bindings: Bindings;
  readonly results: Results;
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
export class Controller implements Dispatcher {
  private readonly options: ControllerOptions;
  private readonly clock: { nowUs: number } = { nowUs: 0 };
  private readonly seating: Seating;
  private readonly leases: LeasedUnits | undefined;
  private readonly supply: Supply;
  private takeover: Takeover | undefined;
  private readonly placement: Placement;
  private readonly flights: Flights;
  private readonly egress: Egress;
  private readonly barrier: Barrier;
  private readonly replay: Replay;
  private readonly recoveryLog: RecoveryLog = new RecoveryLog();
  private readonly move: Work = new Work();
  private hasRoster: boolean = false;
  private hasStarted: boolean = false;
  private isOpen: boolean = false;

  constructor(options: ControllerOptions) {
    const { lane, settings, window, bindings, results, send, completions, succession } = options;
    const { clock } = this;
    const seating = new Seating({ lane, settings, send, clock, completions, term: succession?.term ?? 0 });
    const flights = new Flights({ lane, window, seating, bindings, clock, send });
    const isCongested = (): boolean => completions !== undefined && this.isOpen && flights.buffer.size > window / 2;
    this.leases = options.isManaged ? new LeasedUnits({ lane, settings, seating, send, isCongested }) : undefined;
    this.supply = this.leases ?? new OwnUnits(settings.units, seating);
    this.takeover = succession && new Takeover(succession, seating, flights);
    const placement = new Placement(settings, seating, this.supply, clock);
    const egress = new Egress(seating, flights, results);
    this.options = options;
    this.seating = seating;
    this.placement = placement;
    this.flights = flights;
    this.egress = egress;
    this.barrier = new Barrier(seating, egress, send);
    this.replay = new Replay({ mode: settings.recovery, seating, flights, egress, placement, results });
  }

  get hasRoom(): boolean {
    const waitsForUnit = this.options.completions === undefined && this.supply.isWaiting;
    return this.isOpen && this.flights.buffer.hasRoom && !waitsForUnit;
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
    return this.replay.flowsReset;
  }

  /** The units that take flowlets. */
  get units(): readonly Seat[] {
    return this.seating.active;
  }

  get unitCount(): number {
    return this.seating.active.length;
  }

  get deadlineUs(): number {
    return this.options.completions === undefined ? Infinity : this.placement.deadlineUs;
  }

  busy(role: Recovery['role']): NodeId | undefined {
    const [seat] = this.units.toSorted((a, b) => b.inFlight - a.inFlight || b.homed - a.homed);
    return role === 'unit' ? seat?.id : seat?.loggers[0]?.id;
  }

  unitOf(flow: number): NodeId | undefined {
    return this.flights.lastSeat(flow)?.id;
  }

  advance(nowUs: number): void {
    if (this.options.completions !== undefined && nowUs > this.clock.nowUs) this.clock.nowUs = nowUs;
  }

  prefetch(flows: Int32Array, count: number): void {
    this.placement.prefetch(flows, count);
    this.flights.prefetch(flows, count);
  }

  submit(work: Work, tag: number, timeUs: number): void {
    const { flights, placement, clock } = this;
    if (timeUs > clock.nowUs) clock.nowUs = timeUs;
    const last = flights.lastSeat(work.flow);
    if (work.kind !== WorkKind.packet) {
      flights.launch(work, tag, 0, placement.keep(last), undefined);
      return;
    }
    const seat = placement.place(work, timeUs, last);
    const notes =
      (placement.startedFlowlet ? Note.startedFlowlet : 0) | (last !== undefined && last !== seat ? Note.moved : 0);
    flights.launch(work, tag, notes, seat, placement.replicas);
    if (placement.needsHandover) flights.handOver(last as Seat, seat, work.flow, work.clock - 1);
  }

  handle(from: NodeId, message: Message, nowUs: number): void {
    const { control } = message;
    if (from === FLEET) {
      if (control?.kind === 'roster') this.handleRoster(control, nowUs);
    } else if (control?.kind === 'grant') this.leases?.handleGrant(from, control);
    else {
      const seat = this.seating.seatOf(from);
      if (seat === undefined) return;
      if (message.type === MessageType.outputs) this.egress.handleOutputs(seat, from, message);
      else if (control?.kind === 'caughtUp') seat.latecomers.delete(from);
      else if (control?.kind === 'attempt') this.replay.handleAttempt(control.ticket);
      else if (message.epoch < this.seating.epoch) return;
      else if (control?.kind === 'fenced') this.barrier.handleFenced(from, control.caughtUp, message.sequence);
      else if (message.type === MessageType.flows) this.takeover?.handleFlows(seat, message);
      else if (control?.kind === 'recalled') this.takeover?.handleRecalled(from);
      else if (control?.kind === 'stalled') this.handleStall(control.peer);
    }
    this.proceed(nowUs);
  }

  handleLinkDown(peer: NodeId): void {
    this.leases?.handleLinkDown(peer, this.clock.nowUs);
    if (this.seating.seatOf(peer) === undefined) return;
    this.options.send(FLEET, controlMessage({ kind: 'suspicion', node: peer }));
  }

  flush(nowUs: number): void {
    const { seating } = this;
    this.advance(nowUs);
    if (this.hasRoster) this.placement.scaleIfDue();
    if (seating.all.length > seating.active.length) this.emptySeats();
    seating.publishView();
    this.flights.flush();
    seating.publishUsage();
  }

  private handleRoster(roster: Roster, nowUs: number): void {
    const { seating } = this;
    // What was gathered under the old view goes ahead of the new one.
    if (roster.failures.length > 0) this.flights.hastenNotices();
    this.flights.flush();
    for (const failure of roster.failures) this.recoveryLog.begin(failure, nowUs);
    if (seating.handleRoster(roster)) this.barrier.raise();
    for (const seat of seating.all) this.egress.releaseLogged(seat);
    this.leases?.takeUp();
    this.placement.scale();
    this.hasRoster = true;
  }

  /** A pull may have been lost with the link; the replay after a barrier asks again. */
  private handleStall(peer: NodeId): void {
    const seat = this.seating.seatOf(peer);
    if (seat === undefined || seat.isEmpty || this.barrier.isUp) return;
    this.flights.flush();
    this.barrier.raise();
  }

  private proceed(nowUs: number): void {
    const { barrier, replay, seating, recoveryLog } = this;
    if (barrier.isUp && barrier.poll()) {
      recoveryLog.countReplayed(replay.plan());
      seating.publishView();
      this.takeover?.recall(this.options.lane, this.options.send);
    }
    if (this.takeover?.hasAll && this.hasRoster && !barrier.isUp) {
      this.takeover.restore();
      this.takeover = undefined;
      seating.isTakingOver = false;
    }
    this.hasStarted ||= this.supply.isReady && this.takeover === undefined;
    seating.publishView();
    if (!barrier.isUp && replay.isActive) replay.pump();
    const isReplaying = barrier.isUp || this.egress.replayed > 0 || seating.active.length === 0;
    // New work waits for the replay's outputs too, or a cold spare would serve the backlog ahead of them.
    this.isOpen = this.hasStarted && !isReplaying && !replay.isActive;
    if (!recoveryLog.isOpen) return;
    recoveryLog.update(seating, loggersPerUnit(this.options.settings), isReplaying, nowUs);
  }

  /** Moves the flows off retired and dead units, idle ones too: each as a skipped packet that pulls and logs. */
  private emptySeats(): void {
    const { flights, egress, move } = this;
    const { flowSeats } = flights;
    for (const seat of this.seating.all) {
      if (seat.rank >= 0 || seat.state === 'idle') continue;
      if (seat.isEmpty) {
        flights.hastenNotices();
        continue;
      }
      for (; seat.evacuatedUpTo < flowSeats.limit; seat.evacuatedUpTo++) {
        if (flowSeats.last(seat.evacuatedUpTo) !== seat.index) continue;
        if (!this.isOpen || !flights.buffer.hasRoom || egress.untagged >= MAX_EVACUATIONS) break;
        egress.untagged++;
        move.setPseudo(WorkKind.packet, seat.evacuatedUpTo, WorkFlag.skipped);
        flights.launch(move, NO_TAG, 0, this.placement.keep(undefined), undefined);
      }
    }
    if (!this.barrier.isUp) this.seating.releaseEmptySeats();
  }
}
