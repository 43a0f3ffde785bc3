import { randomBytes } from 'node:crypto';
import { availableParallelism } from 'node:os';
import {
  Backoff,
  type Death,
  FLEET,
  Fleet,
  HEARTBEAT_US,
  type Message,
  type NodeId,
  type Settings,
  type WorkerSettings,
} from '@snf/core';
import { Chains } from './chains.ts';
import { Alarm, monotonicUs } from './clock.ts';
import { RunError } from './errors.ts';
import { SECRET_BYTES } from './handshake.ts';
import type { Incident } from './incident.ts';
import { LaunchQueue } from './launch-queue.ts';
import type { Launcher, LauncherListener, Site } from './launcher.ts';
import { rehearseLinkLoss } from './link-rehearsal.ts';
import { Liveness, SILENT } from './liveness.ts';
import { Mesh, type MeshListener } from './mesh.ts';
import {
  type ChainData,
  type HostNote,
  noteMessage,
  noteOf,
  type ProcessRole,
  type Seen,
  type Setup,
  type StoreSpec,
  WATCHDOG,
} from './notes.ts';
import type { Owner } from './owner.ts';
import { incidentOf, type Process, ProcessTable } from './process-table.ts';
import { Requests } from './requests.ts';

export interface SupervisorOptions {
  readonly limits: Settings['units'];
  readonly chain: ChainData;
  readonly settings: WorkerSettings;
  readonly store?: StoreSpec;
  /** Whether traffic keeps coming during a recovery, which its processes then rehearse. */
  readonly isPaced?: boolean;
  /** By default its processes dial it, and end with it. */
  readonly site?: Site;
  createLauncher(listener: LauncherListener): Launcher;
  /** Whether a process of this role, with this chain, may meet a certificate. */
  speaksTls?(role: ProcessRole, chain: ChainData): boolean;
  /** Whether living units are taking over a dead one's packets. */
  isReplaying(): boolean;
  /** Asked at each failed start. Starts that keep failing end the run only while this holds. Default: true. */
  isHeldUp?(): boolean;
  onIncident?(incident: Incident): void;
  /** The run cannot go on. */
  onFailure(error: RunError): void;
}

/** A signal for all processes reaches each within this time. */
const SIGNAL_SKEW_MS: number = 200;
const REDIAL_MS: number = 100;

/** Drives the fleet with real processes: starts them, sets them up, and listens to their heartbeats. */
export class Supervisor implements MeshListener, LauncherListener {
  readonly secret: Uint8Array;
  readonly fleet: Fleet;
  /** Set by whoever needs the processes until `close`, even if they are told to end. */
  isDraining: boolean = false;
  isClosed: boolean = false;

  private readonly options: SupervisorOptions;
  private readonly mesh: Mesh;
  private readonly launcher: Launcher;
  private readonly launches: LaunchQueue;
  private readonly liveness: Liveness;
  private readonly backoffs: Readonly<Record<ProcessRole, Backoff>>;
  private readonly processes: ProcessTable;
  private readonly residents: Map<NodeId, (message: Message) => void> = new Map();
  private readonly requests: Requests = new Requests();
  private readonly alarm: Alarm = new Alarm(() => this.idle());
  private readonly chains: Chains;
  private watch: NodeJS.Timeout | undefined = undefined;
  private address: string = '';
  private lastId: NodeId = FLEET;
  private lastVersion: number = 0;

  constructor(options: SupervisorOptions) {
    this.options = options;
    const { site } = options;
    this.secret = site?.secret ?? randomBytes(SECRET_BYTES);
    this.launcher = options.createLauncher(this);
    this.processes = new ProcessTable(this.launcher);
    this.liveness = new Liveness(this.launcher);
    this.chains = new Chains(options.chain, this, this.processes);
    // Each unit comes with a logger.
    const atOnce = site === undefined ? Math.ceil(availableParallelism() / 2) : Infinity;
    this.launches = new LaunchQueue(
      (id, role, unit) => this.launch(id, role, unit),
      options.isReplaying,
      atOnce,
      options.limits.min,
    );
    this.mesh = new Mesh(site?.id ?? FLEET, this.secret, this);
    this.fleet = new Fleet({
      limits: options.limits,
      // Load that wavers around a whole number of units must not fork a process every second.
      surplusUs: 2_000_000,
      loggers: options.settings.loggers,
      send: (to, message) => (this.residents.get(to) ?? ((each) => this.mesh.send(to, each)))(message),
      newId: () => this.newId(),
      launcher: { start: (id, role, unit) => this.launches.add(id, role, unit), stop: (id) => this.stop(id) },
      onDeath: (death) => this.handleDeath(death),
    });
    this.backoffs = { ...this.fleet.backoffs, controller: new Backoff(), manager: new Backoff() };
  }

  newId(): NodeId {
    return ++this.lastId;
  }

  /** For a controller that lives in this process. */
  addResident(id: NodeId, deliver: (message: Message) => void): void {
    this.residents.set(id, deliver);
  }

  async start(): Promise<void> {
    // Where processes do not dial it, their watchdogs still do.
    this.address = await this.mesh.listen({ host: this.options.site?.host });
    for (const [id, process] of this.processes) if (process.hasAnswered) this.sayWatch(id, process);
    // After a pause Node runs timers before it reads, so look only once the sockets have been polled.
    this.watch = setInterval(() => setImmediate(() => this.checkHeartbeats()), HEARTBEAT_US / 1000);
    this.idle();
    if (this.options.isPaced) void rehearseLinkLoss();
  }

  launchFor(owner: Owner): NodeId {
    const id = this.newId();
    this.launch(id, owner.role, id, owner);
    return id;
  }

  /** In place of one that ended: after `delayUs`, or later while such processes fail to start. */
  relaunchFor(owner: Owner, delayUs: number = 0): void {
    const waitUs = Math.max(delayUs, this.backoffs[owner.role].dueUs(false) - monotonicUs());
    setTimeout(() => this.launchFor(owner), waitUs / 1000).unref();
  }

  /** Looks after a process that something else started. */
  attach(id: NodeId, role: ProcessRole, owner?: Owner): void {
    this.processes.set(id, { role, owner, hasAnswered: false });
    if (owner === undefined) this.lastId = Math.max(this.lastId, id);
  }

  isReady(id: NodeId): boolean {
    return this.processes.get(id)?.address !== undefined;
  }

  /** Before `start`: gives the fleet those attached workers that are ready, and stops the others. */
  adopt(workers: readonly { id: NodeId; unit: NodeId }[]): void {
    const survivors = workers.flatMap(({ id, unit }) => {
      const address = this.processes.get(id)?.address;
      if (address === undefined) this.stop(id);
      return address === undefined ? [] : [{ id, unit, address }];
    });
    this.fleet.adopt(survivors, this.lastVersion, monotonicUs());
  }

  handleAddress(id: NodeId, address: string): void {
    this.processes.notePlace(id);
    this.mesh.learn(id, address);
    this.call(id);
  }

  handleRefusal(address: string, cause: string): void {
    this.options.site?.handleRefusal(address, cause);
  }

  list(): { id: NodeId; role: ProcessRole; place: string }[] {
    return this.processes.list();
  }

  /** To a program, from its owner. */
  tell(id: NodeId, body: object): void {
    this.say(id, { type: 'private', body });
  }

  /** True once the process has done it, and false if it died first. */
  request<Asked extends { readonly type: string }>(id: NodeId, request: Asked): Promise<boolean> {
    if (!this.processes.has(id)) return Promise.resolve(false);
    const { note, answer } = this.requests.add(id, request, monotonicUs());
    this.say(id, note);
    return answer;
  }

  /** Replaces the units by ones that run `chain`, one reload at a time. If it rejects, all is as it was. */
  async reload(chain: ChainData, signal?: AbortSignal): Promise<void> {
    // One that stands by has no process to replace.
    if (this.watch === undefined) this.chains.current = chain;
    else await this.chains.reload(chain, signal);
  }

  /** A fault on purpose. The fleet learns of it as of any other. */
  kill(id: NodeId): void {
    this.fleet.noteFault(id, monotonicUs());
    this.launcher.stop(id);
  }

  handle(from: NodeId, message: Message): void {
    const note = noteOf(message);
    const nowUs = monotonicUs();
    if (note?.type === 'busy') this.heard(note.id, nowUs);
    const process = this.processes.get(from);
    this.heard(from, nowUs);
    if (process?.hasAnswered === false) this.sayWatch(from, process);
    if (process !== undefined) process.hasAnswered = true;
    if (process !== undefined && note?.type === 'ready') this.noteReady(from, process, note.address, note.seen);
    if (message.control?.kind === 'overdue') this.lookAt(message.control.node, nowUs);
    else if (note === undefined) this.fleet.handle(from, message, nowUs);
    else if (process === undefined) return;
    else if (note.type === 'join') this.setUp(from, process);
    else if (note.type === 'terminated') this.stopUnlessDraining(from);
    else if (note.type === 'response') this.requests.handleResponse(note);
    else if (note.type === 'failed') {
      this.chains.noteFailure(from, note.cause);
      this.stop(from, note.cause);
    } else if (process.owner !== undefined) {
      if (note.type === 'ready') process.owner.handleReady(from, note.address);
      else if (note.type === 'private') process.owner.handleNote?.(from, note.body);
    } else if (note.type === 'ready') {
      this.launches.handleStarted(from);
      this.fleet.handleReady(from, note.address, nowUs);
    }
  }

  handleLinkDown(peer: NodeId): void {
    if (peer === WATCHDOG) return;
    // A pod has its address before it listens.
    if (this.processes.get(peer)?.hasAnswered === false) setTimeout(() => this.call(peer), REDIAL_MS).unref();
    else {
      this.fleet.handleLinkDown(peer, monotonicUs());
      this.stop(peer);
    }
  }

  idle(): void {
    if (this.isClosed || this.watch === undefined) return;
    const nowUs = monotonicUs();
    this.fleet.flush(nowUs);
    this.alarm.ringIn(this.fleet.deadlineUs - nowUs);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    clearInterval(this.watch);
    this.alarm.cancel();
    this.launches.close();
    const gone = this.launcher.close();
    this.mesh.close();
    await gone;
  }

  private heard(id: NodeId, nowUs: number): void {
    this.fleet.heard(id, nowUs);
    this.liveness.heard(id, nowUs);
  }

  private lookAt(id: NodeId, nowUs: number): void {
    if (this.launcher.isEnding?.(id)) this.fleet.handleExit(id, nowUs);
  }

  private launch(id: NodeId, role: ProcessRole, unit: NodeId, owner?: Owner): void {
    if (this.isClosed) return;
    this.attach(id, role, owner);
    const ticket = { id, contact: this.address, secret: Buffer.from(this.secret).toString('hex') };
    const speaksTls = this.options.speaksTls?.(role, this.chains.chainFor(id));
    this.processes.start({ role, unit, ticket, fds: owner?.fds, speaksTls });
    this.liveness.starts.add(id, monotonicUs());
  }

  private say(id: NodeId, note: HostNote): void {
    this.mesh.send(id, noteMessage(note));
  }

  private stopUnlessDraining(id: NodeId): void {
    setTimeout(() => this.isDraining || this.stop(id, 'it was sent SIGTERM'), SIGNAL_SKEW_MS).unref();
  }

  private sayWatch(id: NodeId, { role }: Process): void {
    const { address } = this;
    const limitUs = this.options.limits.hangTimeoutUs;
    if (address === '' || limitUs === undefined || (role !== 'unit' && role !== 'controller')) return;
    this.say(id, { type: 'watch', address, limitUs });
  }

  private call(id: NodeId): void {
    if (this.processes.has(id)) this.say(id, { type: 'call' });
  }

  private noteReady(id: NodeId, process: Process, address: string, seen: Seen): void {
    this.liveness.starts.handleReady(id);
    if (process.owner !== undefined) this.liveness.watch(id, monotonicUs());
    this.backoffs[process.role].handleSuccess();
    process.address = address;
    this.lastId = Math.max(this.lastId, seen.id);
    this.lastVersion = Math.max(this.lastVersion, seen.version);
  }

  private stop(id: NodeId, cause?: string): void {
    this.liveness.starts.forget(id);
    this.launches.cancel(id);
    this.processes.stop(id, cause);
  }

  private setUp(id: NodeId, process: Process): void {
    const { settings, store } = this.options;
    const chain = this.chains.chainFor(id);
    const worker: Setup =
      process.role === 'unit' ? { program: 'unit', settings, chain, store } : { program: 'logger', settings };
    const setup = process.owner?.setup(chain) ?? worker;
    if ('chain' in setup) process.chain = chain;
    // This is the first that is seen of one that something else started.
    this.liveness.starts.add(id, monotonicUs());
    this.liveness.starts.heard(id, monotonicUs());
    this.say(id, { type: 'setup', setup, rehearses: this.options.isPaced });
  }

  handleExit(id: NodeId): void {
    const process = this.processes.get(id);
    if (!this.isClosed) this.fleet.handleExit(id, monotonicUs());
    this.processes.delete(id);
    this.launches.handleStarted(id);
    this.liveness.forget(id);
    this.requests.handleExit(id);
    if (this.isClosed || process === undefined) return;
    if (process.owner !== undefined) {
      if (process.address === undefined) this.backoffs[process.role].handleFailure(monotonicUs());
      process.owner.handleExit(id, this.report(id, process, false));
    }
    this.idle();
  }

  private handleDeath({ id, wasSilent, losesState }: Death): void {
    const process = this.processes.get(id);
    if (process === undefined) return;
    if (wasSilent) process.cause ??= SILENT;
    this.report(id, process, losesState);
  }

  /** Returns the cause. */
  private report(id: NodeId, process: Process, losesState: boolean): string {
    const { role, owner, address } = process;
    const { isHeldUp, onIncident, onFailure } = this.options;
    const incident = incidentOf(id, process, losesState);
    const { cause } = incident;
    onIncident?.(incident);
    const isMissed = address === undefined && (isHeldUp?.() ?? true) && (owner !== undefined || this.fleet.isShort);
    if (isMissed && this.backoffs[role].isLasting) onFailure(new RunError(`a ${role} cannot start: ${cause}`));
    return cause;
  }

  private checkHeartbeats(): void {
    if (this.isClosed) return;
    const nowUs = monotonicUs();
    for (const id of this.requests.loading(nowUs)) this.heard(id, nowUs);
    for (const { id, cause } of this.liveness.pollFailed(nowUs)) this.stop(id, cause);
    this.fleet.checkHeartbeats(nowUs);
    this.idle();
  }
}
