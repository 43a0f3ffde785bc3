import { Egress, EPOCHS_PER_TERM } from '@snf/ft/internal';
import { loggersPerUnit, type Settings } from '../settings.ts';
import type { Member, NodeId, Roster, RosterUnit, View } from '../wire/control.ts';
import { controlMessage, FLEET, type Message, type Send } from '../wire/message.ts';
import { type Costs, NOMINAL_BPS, NOMINAL_BYTES_PER_US } from './costs.ts';
import type { InFlight } from './in-flight.ts';
import { MeasuredGauge } from './measured-gauge.ts';
import { SlabCycle } from './slab-cycle.ts';
import { type Gauge, UnitEntry } from './unit-entry.ts';

export interface UnitTableOptions {
  readonly lane: number;
  readonly settings: Settings;
  readonly send: Send;
  readonly inFlight: InFlight;
  readonly costs: Costs;
  /** Whether anything reads the units' meters. */
  readonly isMetered: boolean;
  readonly clock: { readonly nowUs: number };
  readonly term: number;
  readonly completions: { readonly pipelineUs: number } | undefined;
}

/** Which units a controller uses. It tells them about each other, and tells the fleet. */
export class UnitTable {
  /** The units that take flowlets, by ascending unit id. */
  active: UnitEntry[] = [];
  /** The same, for the strategies. */
  gauges: Gauge[] = [];
  all: UnitEntry[] = [];
  readonly byIndex: (UnitEntry | undefined)[] = [];
  epoch: number;
  /** Until a successor has rebuilt the flows, it cannot know which units hold some. */
  isTakingOver: boolean;
  /** How many more units the controller waits for. */
  wanted: number = 0;
  /** Whether a unit without flows is still needed. */
  isNeeded: (unit: UnitEntry) => boolean = () => false;

  private readonly options: UnitTableOptions;
  private readonly isLogged: boolean;
  private readonly isMeasured: boolean;
  private readonly isMetered: boolean;
  private readonly byNode: Map<NodeId, UnitEntry> = new Map();
  private roster: Roster = { kind: 'roster', version: 0, units: [], failures: [] };
  private viewIsStale: boolean = false;
  private usageIsStale: boolean = false;

  constructor(options: UnitTableOptions) {
    this.options = options;
    this.isLogged = loggersPerUnit(options.settings) > 0;
    this.isMeasured = options.settings.units.capacityBps === undefined;
    this.isMetered = options.isMetered;
    this.epoch = options.term * EPOCHS_PER_TERM;
    this.isTakingOver = options.term > 0;
  }

  get manager(): Member | undefined {
    return this.roster.manager;
  }

  /** Undefined for -1. */
  at(index: number): UnitEntry | undefined {
    return index < 0 ? undefined : this.byIndex[index];
  }

  /** The entry of a unit or logger that has not been fenced. */
  entryOf(node: NodeId): UnitEntry | undefined {
    return this.byNode.get(node);
  }

  /** Whether the fleet has it running, which holds also for one that a barrier has left out. */
  listsLogger(node: NodeId): boolean {
    return this.roster.units.some(({ loggers }) => loggers.some(({ id }) => id === node));
  }

  meterSent(unit: UnitEntry, wireLength: number, chargeUs: number): void {
    if (this.isMetered) unit.sent(this.isMeasured ? chargeUs * NOMINAL_BYTES_PER_US : wireLength);
  }

  meterDrained(unit: UnitEntry, wireLength: number, chargeUs: number): void {
    if (this.isMetered && wireLength > 0) unit.drained(this.isMeasured ? chargeUs * NOMINAL_BYTES_PER_US : wireLength);
  }

  setShare(unit: UnitEntry, share: number): void {
    unit.share = share;
    unit.capacityBps = share * (this.options.settings.units.capacityBps ?? NOMINAL_BPS);
  }

  /** Returns whether a unit died, or a dead one lost a logger, while it held something of ours. */
  handleRoster(roster: Roster): boolean {
    let needsRecovery = this.isTakingOver && this.roster.version === 0;
    if (needsRecovery) for (const listed of roster.units) this.inherit(listed);
    this.roster = roster;
    this.usageIsStale = true;
    const listing = new Map(roster.units.map((unit) => [unit.id, unit]));
    for (const unit of this.all) {
      const listed = listing.get(unit.id);
      const wasDead = unit.state === 'dead';
      if (!wasDead && (listed === undefined || listed.status === 'dead')) this.setState(unit, 'dead');
      const offered = listed?.loggers ?? [];
      const isDead = unit.state === 'dead';
      const loggers = isDead ? unit.loggers.filter(({ id }) => offered.some((other) => other.id === id)) : offered;
      const changed = this.setLoggers(unit, loggers);
      const hasDied = isDead && !wasDead;
      this.viewIsStale ||= hasDied;
      if (changed || hasDied) needsRecovery ||= this.isTakingOver || (isDead && !unit.isEmpty);
    }
    this.releaseEmpty();
    return needsRecovery;
  }

  /** Takes on the lowest unit that is free. When there is none, asks the fleet for `lacking` more. */
  activateAny(lacking: number = 1): UnitEntry | undefined {
    const listed = this.roster.units.find(
      ({ id, status }) => status === 'ready' && this.entryOf(id)?.state !== 'active',
    );
    this.want(listed === undefined ? lacking : 0);
    return listed && this.activate(listed.id);
  }

  want(units: number): void {
    this.usageIsStale ||= this.wanted !== units;
    this.wanted = units;
  }

  /** Undefined when the roster does not have that unit ready. */
  activate(id: NodeId): UnitEntry | undefined {
    if (this.entryOf(id)?.state === 'active') return this.entryOf(id);
    const listed = this.roster.units.find((each) => each.id === id && each.status === 'ready');
    if (listed === undefined) return undefined;
    const unit = this.entryOf(id) ?? this.add(listed);
    unit.sent(0);
    this.setState(unit, 'active');
    this.publishView();
    return unit;
  }

  retire(unit: UnitEntry): void {
    this.setState(unit, 'draining');
  }

  /** A retired or dead unit is let go only when none of its flows' state is left there. */
  releaseEmpty(): void {
    if (this.all.length === this.active.length || this.isTakingOver) return;
    for (const unit of this.all) {
      if (!unit.isEmpty || this.isNeeded(unit)) continue;
      if (unit.state === 'draining') this.setState(unit, 'idle');
      else if (unit.state === 'dead') this.remove(unit);
    }
  }

  /** Returns whether they changed. */
  setLoggers(unit: UnitEntry, loggers: readonly Member[]): boolean {
    const old = unit.loggers;
    if (old.length === loggers.length && old.every(({ id }, index) => id === loggers[index].id)) return false;
    for (const { id } of old) this.byNode.delete(id);
    for (const { id } of loggers) this.byNode.set(id, unit);
    unit.loggers = loggers;
    unit.egress.setLoggers(loggers.map(({ id }) => id));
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
    const units = this.all.map(({ index, id, address, state, loggers }) => ({
      index,
      unit: { id, address },
      alive: state !== 'dead',
      loggers,
    }));
    const view: View = { kind: 'view', units };
    const message = controlMessage(view, this.options.lane, this.epoch);
    for (const node of this.byNode.keys()) this.options.send(node, message);
  }

  publishUsage(): void {
    if (!this.usageIsStale || this.isTakingOver) return;
    this.usageIsStale = false;
    const using = this.all.filter((unit) => unit.state !== 'idle').map((unit) => unit.id);
    const { version } = this.roster;
    this.options.send(FLEET, controlMessage({ kind: 'usage', version, using, wanted: this.wanted }, this.options.lane));
  }

  private add(listed: RosterUnit): UnitEntry {
    const { settings, clock, completions, term } = this.options;
    const egress = new Egress<Message>(term * EPOCHS_PER_TERM);
    const meter = settings.strategies.loadMeter();
    const unit = new UnitEntry(
      egress,
      new SlabCycle(this.options.inFlight),
      listed.id,
      settings.units.capacityBps ?? NOMINAL_BPS,
      meter,
      clock,
      completions,
    );
    if (this.isMeasured) unit.gauge = new MeasuredGauge(unit, this.options.costs);
    while (this.byIndex[unit.index] !== undefined) unit.index++;
    unit.address = listed.address;
    this.byIndex[unit.index] = unit;
    this.all = [...this.all, unit].sort((a, b) => a.id - b.id);
    this.byNode.set(unit.id, unit);
    this.setLoggers(unit, listed.loggers);
    unit.egress.latecomers.clear();
    // An unlogged unit vouches for its own outputs.
    if (!this.isLogged) unit.egress.quorum.setLoggers([unit.id]);
    this.viewIsStale = true;
    return unit;
  }

  private inherit(listed: RosterUnit): void {
    const unit = this.add(listed);
    unit.egress.isInherited = true;
    this.setState(unit, 'draining');
  }

  private remove(unit: UnitEntry): void {
    this.setLoggers(unit, []);
    this.byIndex[unit.index] = undefined;
    this.all = this.all.filter((other) => other !== unit);
    this.viewIsStale = true;
    this.usageIsStale = true;
  }

  private setState(unit: UnitEntry, state: UnitEntry['state']): void {
    unit.state = state;
    unit.rank = -1;
    unit.evacuatedUpTo = 0;
    if (state === 'dead') this.byNode.delete(unit.id);
    this.active = this.all.filter((other) => other.state === 'active');
    this.gauges = this.active.map((other) => other.gauge);
    for (const [rank, other] of this.active.entries()) other.rank = rank;
    this.usageIsStale = true;
  }
}
