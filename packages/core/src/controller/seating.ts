import { loggersPerUnit, type Settings } from '../settings.ts';
import type { Member, NodeId, Roster, RosterUnit, View } from '../wire/control.ts';
import { controlMessage, FLEET, type Send } from '../wire/message.ts';
import { EPOCHS_PER_TERM } from '../wire/term.ts';
import { Seat } from './seat.ts';

export interface SeatingOptions {
  readonly lane: number;
  readonly settings: Settings;
  readonly send: Send;
  /** Traffic time. */
  readonly clock: { readonly nowUs: number };
  readonly term: number;
  readonly completions: { readonly pipelineUs: number } | undefined;
}

/** Which units a controller uses. It tells them about each other, and tells the fleet. */
export class Seating {
  /** The seats that take flowlets, by ascending unit id. */
  active: Seat[] = [];
  all: Seat[] = [];
  readonly byIndex: (Seat | undefined)[] = [];
  epoch: number;
  /** Outputs of an earlier epoch were meant for an earlier controller. */
  readonly firstEpoch: number;
  /** Until a successor has rebuilt the flows, it cannot know which units hold some. */
  isTakingOver: boolean;
  /** How many more units the controller waits for. */
  wanted: number = 0;

  private readonly options: SeatingOptions;
  private readonly isLogged: boolean;
  private readonly byNode: Map<NodeId, Seat> = new Map();
  private roster: Roster = { kind: 'roster', version: 0, units: [], failures: [] };
  private viewIsStale: boolean = false;
  private usageIsStale: boolean = false;

  constructor(options: SeatingOptions) {
    this.options = options;
    this.isLogged = loggersPerUnit(options.settings) > 0;
    this.firstEpoch = options.term * EPOCHS_PER_TERM;
    this.epoch = this.firstEpoch;
    this.isTakingOver = options.term > 0;
  }

  get manager(): Member | undefined {
    return this.roster.manager;
  }

  /** The seat of a unit or logger that has not been fenced. */
  seatOf(node: NodeId): Seat | undefined {
    return this.byNode.get(node);
  }

  /** Returns whether a unit died, or a dead one lost a logger, while it held something of ours. */
  handleRoster(roster: Roster): boolean {
    let needsRecovery = this.isTakingOver && this.roster.version === 0;
    if (needsRecovery) for (const entry of roster.units) this.inherit(entry);
    this.roster = roster;
    this.usageIsStale = true;
    const entries = new Map(roster.units.map((unit) => [unit.id, unit]));
    for (const seat of this.all) {
      const entry = entries.get(seat.id);
      const wasDead = seat.state === 'dead';
      if (!wasDead && (entry === undefined || entry.status === 'dead')) this.setState(seat, 'dead');
      const offered = entry?.loggers ?? [];
      const isDead = seat.state === 'dead';
      const loggers = isDead ? seat.loggers.filter(({ id }) => offered.some((other) => other.id === id)) : offered;
      const changed = this.setLoggers(seat, loggers);
      const hasDied = isDead && !wasDead;
      this.viewIsStale ||= hasDied;
      if (changed || hasDied) needsRecovery ||= this.isTakingOver || (isDead && !seat.isEmpty);
    }
    this.releaseEmptySeats();
    return needsRecovery;
  }

  /** Takes on the lowest unit that is free. When there is none, asks the fleet for one. */
  activateAny(): Seat | undefined {
    const entry = this.roster.units.find(({ id, status }) => status === 'ready' && this.seatOf(id)?.state !== 'active');
    if (entry === undefined) {
      this.usageIsStale ||= this.wanted === 0;
      this.wanted = 1;
      return undefined;
    }
    this.wanted = 0;
    return this.activate(entry.id);
  }

  /** Undefined when the roster does not have that unit ready. */
  activate(unit: NodeId): Seat | undefined {
    if (this.seatOf(unit)?.state === 'active') return this.seatOf(unit);
    const entry = this.roster.units.find(({ id, status }) => id === unit && status === 'ready');
    if (entry === undefined) return undefined;
    const seat = this.seatOf(unit) ?? this.seat(entry);
    seat.sent(0);
    this.setState(seat, 'active');
    this.publishView();
    return seat;
  }

  retire(seat: Seat): void {
    this.setState(seat, 'draining');
  }

  /** A retired or dead unit is let go only when none of its flows' state is left there. */
  releaseEmptySeats(): void {
    if (this.all.length === this.active.length || this.isTakingOver) return;
    for (const seat of this.all) {
      if (!seat.isEmpty) continue;
      if (seat.state === 'draining') this.setState(seat, 'idle');
      else if (seat.state === 'dead') this.unseat(seat);
    }
  }

  /** Returns whether they changed. */
  setLoggers(seat: Seat, loggers: readonly Member[]): boolean {
    const old = seat.loggers;
    if (old.length === loggers.length && old.every(({ id }, index) => id === loggers[index].id)) return false;
    for (const { id } of old) this.byNode.delete(id);
    for (const { id } of loggers) this.byNode.set(id, seat);
    seat.loggers = loggers;
    for (const id of seat.quorum.setLoggers(loggers.map((logger) => logger.id))) seat.latecomers.add(id);
    this.viewIsStale = true;
    return true;
  }

  startEpoch(): void {
    this.epoch++;
    this.viewIsStale = true;
  }

  publishView(): void {
    if (!this.viewIsStale) return;
    this.viewIsStale = false;
    const seats = this.all.map(({ index, id, address, state, loggers }) => ({
      index,
      unit: { id, address },
      alive: state !== 'dead',
      loggers,
    }));
    const view: View = { kind: 'view', seats };
    const message = controlMessage(view, this.options.lane, this.epoch);
    for (const node of this.byNode.keys()) this.options.send(node, message);
  }

  publishUsage(): void {
    if (!this.usageIsStale || this.isTakingOver) return;
    this.usageIsStale = false;
    const using = this.all.filter((seat) => seat.state !== 'idle').map((seat) => seat.id);
    const { version } = this.roster;
    this.options.send(FLEET, controlMessage({ kind: 'usage', version, using, wanted: this.wanted }, this.options.lane));
  }

  private seat(entry: RosterUnit): Seat {
    const { settings, clock, completions } = this.options;
    const seat = new Seat(entry.id, settings.units.capacityBps, settings.strategies.loadMeter(), clock, completions);
    while (this.byIndex[seat.index] !== undefined) seat.index++;
    seat.address = entry.address;
    this.byIndex[seat.index] = seat;
    this.all = [...this.all, seat].sort((a, b) => a.id - b.id);
    this.byNode.set(seat.id, seat);
    this.setLoggers(seat, entry.loggers);
    seat.latecomers.clear();
    // An unlogged unit vouches for its own outputs.
    if (!this.isLogged) seat.quorum.setLoggers([seat.id]);
    this.viewIsStale = true;
    return seat;
  }

  private inherit(entry: RosterUnit): void {
    const seat = this.seat(entry);
    seat.isInherited = true;
    this.setState(seat, 'draining');
  }

  private unseat(seat: Seat): void {
    this.setLoggers(seat, []);
    this.byIndex[seat.index] = undefined;
    this.all = this.all.filter((other) => other !== seat);
    this.viewIsStale = true;
    this.usageIsStale = true;
  }

  private setState(seat: Seat, state: Seat['state']): void {
    seat.state = state;
    seat.rank = -1;
    seat.evacuatedUpTo = 0;
    if (state === 'dead') this.byNode.delete(seat.id);
    this.active = this.all.filter((other) => other.state === 'active');
    for (const [rank, other] of this.active.entries()) other.rank = rank;
    this.usageIsStale = true;
  }
}
