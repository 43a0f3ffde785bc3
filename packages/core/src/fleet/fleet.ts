import { SparePool } from '@snf/packing/internal';
import type { UnitLimits } from '../settings.ts';
import type { Failure, Member, NodeId, Roster, Usage } from '../wire/control.ts';
import { controlMessage, type Message, type Role, type Send } from '../wire/message.ts';
import { Backoff } from './backoff.ts';
import { type Group, isLive, isReady, newGroup, rosterUnits, type Worker, type WorkerRole } from './group.ts';
import { SILENCE_LIMIT_US, SilenceWatch } from './silence-watch.ts';

const SURPLUS_US: number = 300_000;

/** Starts and stops processes. Each then reports to the fleet through `handleReady`, `heard` and `handleExit`. */
export interface Processes {
  /** `unit` is the unit that a logger serves, or a unit's own id. */
  start(id: NodeId, role: WorkerRole, unit: NodeId): void;
  /** It must not wake again. */
  stop(id: NodeId): void;
}

/** A unit or logger that was declared dead, as opposed to retired. */
export interface Death {
  readonly id: NodeId;
  readonly wasSilent: boolean;
  /** Its unit was in use, and is now gone with all its loggers. */
  readonly losesState: boolean;
}

export interface FleetOptions {
  readonly limits: UnitLimits;
  readonly loggers: number;
  /** How long a unit beyond the spares is kept. Default: 300000. */
  readonly surplusUs?: number;
  readonly launcher: Processes;
  readonly send: Send;
  /** Gives ids that no process has had. */
  newId(): NodeId;
  /** Called before the process is stopped. */
  onDeath?(death: Death): void;
}

/** A process that an earlier fleet started, and that is ready. */
interface Survivor extends Member {
  /** The unit that a logger serves, or a unit's own id. */
  readonly unit: NodeId;
}

/** Keeps as many units as the controllers use, plus warm spares. It alone declares a process dead. */
export class Fleet implements Role {
  /** Apart, so that an NF that cannot be set up delays no logger. */
  readonly backoffs: Readonly<Record<WorkerRole, Backoff>> = { unit: new Backoff(), logger: new Backoff() };

  private readonly options: FleetOptions;
  private readonly workers: Map<NodeId, Worker> = new Map();
  private readonly usages: Map<NodeId, Usage> = new Map();
  private readonly silence: SilenceWatch;
  private readonly pool: SparePool;
  private groups: Group[] = [];
  /** The units of a reload, which nobody is told of until `promote`. */
  private staged: Group[] = [];
  /** Those that were there at a `promote`, dead ones too. */
  private readonly outdated: WeakSet<Group> = new WeakSet();
  private generation: number | undefined = undefined;
  private failures: Failure[] = [];
  private manager: Member | undefined = undefined;
  private version: number = 0;
  private isStale: boolean = false;
  private retryUs: number = Infinity;

  constructor(options: FleetOptions) {
    this.options = options;
    this.silence = new SilenceWatch(this.workers, options.loggers > 0);
    this.pool = new SparePool({ ...options.limits, surplusUs: options.surplusUs ?? SURPLUS_US });
  }

  get deadlineUs(): number {
    return Math.min(this.pool.deadlineUs, this.retryUs);
  }

  /** Whether more than a spare is missing. */
  get isShort(): boolean {
    const ready = this.groups.filter(({ status }) => status === 'ready');
    const lacksLogger = (group: Group): boolean => this.options.loggers > 0 && !group.loggers.some(isReady);
    const isWanted = [...this.usages.values()].some(({ wanted }) => wanted > 0);
    return isWanted || ready.length < this.options.limits.min || ready.some(lacksLogger);
  }

  /** `none` also once a staged process has died, which ends them all. */
  get staging(): 'none' | 'starting' | 'ready' {
    if (this.staged.length === 0) return 'none';
    return this.staged.every(({ status }) => status === 'ready') ? 'ready' : 'starting';
  }

  /** Whether flows may still have their state on a unit from before the last `promote`, or on its loggers. */
  get hasOutdated(): boolean {
    return this.groups.some((group) => this.outdated.has(group));
  }

  isStaged(id: NodeId): boolean {
    return this.staged.includes(this.workers.get(id)?.group as Group);
  }

  /** Starts a successor for each unit. */
  stage(): void {
    const count = this.groups.filter(isLive).length;
    while (this.staged.length < Math.max(1, count)) this.startGroup(this.staged);
  }

  unstage(): void {
    for (const group of this.staged.splice(0)) this.remove(group);
  }

  /** The staged units take the place of all others. `generation` must differ from every earlier one. */
  promote(generation: number): void {
    for (const group of this.groups) {
      this.outdated.add(group);
      if (group.status === 'starting') this.remove(group);
      else if (group.status !== 'dead') this.setStatus(group, 'outdated');
    }
    this.groups = [...this.groups, ...this.staged.splice(0)];
    this.generation = generation;
    this.isStale = true;
  }

  /** A controller. No unit is stopped until it has said which it uses; until then it has its predecessor's. */
  addUser(id: NodeId, predecessor?: NodeId): void {
    const inherited = predecessor === undefined ? undefined : this.usages.get(predecessor);
    if (predecessor !== undefined) this.usages.delete(predecessor);
    this.usages.set(id, { kind: 'usage', version: 0, using: inherited?.using ?? [], wanted: 0 });
    this.isStale = true;
  }

  setManager(manager: Member): void {
    this.addUser(manager.id, this.manager?.id);
    this.manager = manager;
  }

  /** Call it before the first `flush`. `version` is at least that of the earlier fleet's last roster. */
  adopt(survivors: readonly Survivor[], version: number, nowUs: number): void {
    this.version = version;
    for (const unit of [...new Set(survivors.map((each) => each.unit))].sort((a, b) => a - b)) {
      const group = newGroup(unit, 'ready');
      this.groups.push(group);
      for (const { id, address } of survivors.filter((each) => each.unit === unit)) {
        this.enlist(id, id === unit ? 'unit' : 'logger', group);
        this.handleReady(id, address, nowUs);
      }
      if (!this.workers.has(unit)) this.setStatus(group, 'dead');
    }
  }

  handleReady(id: NodeId, address: string, nowUs: number): void {
    const worker = this.workers.get(id);
    if (worker === undefined) return;
    const { group } = worker;
    worker.address = address;
    if (worker.role === 'unit') group.address = address;
    this.silence.heartbeats.heard(id, nowUs);
    this.backoffs[worker.role].handleSuccess();
    const isWhole = group.address !== '' && group.loggers.filter(isReady).length >= this.options.loggers;
    if (group.status === 'starting' && isWhole) group.status = 'ready';
    this.isStale ||= group.status !== 'starting';
  }

  heard(id: NodeId, nowUs: number): void {
    if (this.workers.get(id)?.address !== undefined) this.silence.heartbeats.heard(id, nowUs);
  }

  /** For a fault that the host caused itself, so that detection is timed from the fault. */
  noteFault(id: NodeId, nowUs: number): void {
    const worker = this.workers.get(id);
    if (worker !== undefined) worker.faultUs ??= nowUs;
  }

  handleExit(id: NodeId, nowUs: number): void {
    const worker = this.workers.get(id);
    if (worker !== undefined) this.condemn(worker, nowUs);
  }

  handle(from: NodeId, { control }: Message, nowUs: number): void {
    if (control?.kind === 'usage' && this.usages.has(from)) this.usages.set(from, control);
    else if (control?.kind === 'suspicion' && (this.usages.has(from) || this.workers.has(from))) {
      this.handleExit(control.node, nowUs);
    }
  }

  handleLinkDown(peer: NodeId, nowUs: number): void {
    this.handleExit(peer, nowUs);
  }

  /** Call it once per heartbeat interval, after reading whatever has come in. */
  checkHeartbeats(nowUs: number): void {
    this.silence.check(nowUs, (id) => this.handleExit(id, nowUs));
  }

  flush(nowUs: number): void {
    const usages = [...this.usages.values()];
    const used = new Set(usages.flatMap((usage) => usage.using));
    const seenVersion = Math.min(...usages.map((usage) => usage.version));
    for (const group of this.groups) {
      if (isLive(group)) continue;
      if (!used.has(group.id) && seenVersion >= group.version) this.remove(group);
      else if (used.has(group.id) && group.status === 'leaving') this.setStatus(group, 'ready');
    }
    this.retryUs = Infinity;
    this.startLoggers(nowUs);
    this.resize(used, Math.max(0, ...usages.map((usage) => usage.wanted)), nowUs);
    if (this.isStale) this.publish();
  }

  private resize(used: ReadonlySet<NodeId>, wanted: number, nowUs: number): void {
    const live = this.groups.filter(isLive);
    const target = this.pool.size(live.filter(({ id }) => used.has(id)).length, wanted);
    for (let count = live.length; count < target && this.mayStart('unit', nowUs); count++) this.startGroup();
    const unused = live.filter(({ id, status }) => status === 'ready' && !used.has(id));
    const surplus = unused.reverse().slice(0, Math.max(0, live.length - target));
    if (this.pool.pollSurplus(surplus.length, nowUs)) for (const group of surplus) this.setStatus(group, 'leaving');
  }

  /** While starts fail, they are tried one at a time. */
  private mayStart(role: WorkerRole, nowUs: number): boolean {
    const backoff = this.backoffs[role];
    if (!backoff.isFailing) return true;
    const starting = [...this.workers.values()].filter((worker) => worker.role === role && !isReady(worker));
    if (starting.some(({ id }) => !this.isStaged(id))) return false;
    const dueUs = backoff.dueUs(this.isShort);
    if (nowUs < dueUs) this.retryUs = Math.min(this.retryUs, dueUs);
    return nowUs >= dueUs;
  }

  private startLoggers(nowUs: number): void {
    for (const group of this.groups) {
      while (group.status !== 'dead' && group.loggers.length < this.options.loggers && this.mayStart('logger', nowUs))
        this.start(this.options.newId(), 'logger', group);
    }
  }

  private startGroup(among: Group[] = this.groups): void {
    const group = newGroup(this.options.newId(), 'starting');
    among.push(group);
    this.start(group.id, 'unit', group);
    for (let count = 0; count < this.options.loggers; count++) this.start(this.options.newId(), 'logger', group);
  }

  private enlist(id: NodeId, role: WorkerRole, group: Group): void {
    const worker: Worker = { id, role, group, address: undefined, faultUs: undefined };
    this.workers.set(id, worker);
    if (role === 'logger') group.loggers.push(worker);
  }

  private start(id: NodeId, role: WorkerRole, group: Group): void {
    this.enlist(id, role, group);
    this.options.launcher.start(id, role, group.id);
  }

  private stop(id: NodeId): void {
    if (!this.workers.delete(id)) return;
    this.silence.heartbeats.forget(id);
    this.options.launcher.stop(id);
  }

  private condemn(worker: Worker, nowUs: number): void {
    const { id, role, group } = worker;
    const silenceUs = this.silence.heartbeats.silenceUs(id, nowUs);
    const wasSilent = silenceUs > SILENCE_LIMIT_US;
    if (this.staged.includes(group)) {
      this.options.onDeath?.({ id, wasSilent, losesState: false });
      this.unstage();
      return;
    }
    // A socket closes with its process, so only a silence that ran out says when the fault began.
    const faultUs = worker.faultUs ?? (wasSilent ? nowUs - silenceUs : nowUs);
    if (isReady(worker)) this.failures.push({ role, node: id, unit: group.id, detectUs: nowUs - faultUs });
    else this.backoffs[role].handleFailure(nowUs);
    group.loggers = group.loggers.filter((logger) => logger !== worker);
    const isUsed = [...this.usages.values()].some(({ using }) => using.includes(group.id));
    const hasCopy = (role === 'logger' && this.workers.has(group.id)) || group.loggers.some(isReady);
    const losesState = isReady(worker) && isUsed && !hasCopy;
    this.options.onDeath?.({ id, wasSilent, losesState });
    this.stop(id);
    this.isStale = true;
    if (role === 'logger') return;
    if (group.status === 'starting') this.remove(group);
    else this.setStatus(group, 'dead');
  }

  private setStatus(group: Group, status: Group['status']): void {
    group.status = status;
    group.version = this.version + 1;
    this.isStale = true;
  }

  private remove(group: Group): void {
    for (const { id } of [group, ...group.loggers]) this.stop(id);
    this.groups = this.groups.filter((other) => other !== group);
    this.isStale = true;
  }

  private publish(): void {
    const roster: Roster = {
      kind: 'roster',
      version: ++this.version,
      units: rosterUnits(this.groups),
      manager: this.manager,
      generation: this.generation,
      failures: this.failures,
    };
    this.failures = [];
    this.isStale = false;
    for (const user of this.usages.keys()) this.options.send(user, controlMessage(roster));
  }
}
