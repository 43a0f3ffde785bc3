import { setTimeout as sleep } from 'node:timers/promises';
import { FLEET, HEARTBEAT_US, type Message, type NodeId, type Send, type Stopwatch } from '@snf/core';
import { monotonicUs } from './clock.ts';
import { Driver } from './driver.ts';
import { causeOf, UsageError } from './errors.ts';
import { rehearseLinkLoss } from './link-rehearsal.ts';
import { Lull } from './lull.ts';
import { Mesh, type MeshListener } from './mesh.ts';
import { type HostNote, noteMessage, noteOf, type Seen, type Ticket } from './notes.ts';
import { createProgram, type Facilities, type Program, type Programs } from './program.ts';
import { ThreadStopwatch } from './thread-stopwatch.ts';
import { REHEARSAL_LANES, Understudies } from './understudies.ts';
import { Watchdog } from './watchdog.ts';

export { TICKET_VARIABLE, type Ticket } from './notes.ts';

/** Waking up is most of what an idle process costs. */
const BEAT_MS: number = (2 * HEARTBEAT_US) / 1000;
/** A unit that has had no work for this long is a spare, and the others have had the cores to start on. */
const REHEARSE_AFTER_MS: number = 300;
/** After this many V8 has done the compiling that a replay would set off; more gained nothing. */
const TAKES: number = 5;
const MAX_UNSENT_BYTES: number = 32 * 2 ** 20;

export interface HostOptions {
  /** Without them it can only be a logger or the manager. */
  readonly programs?: Programs;
  /** It has told a supervisor, the first or a later one, that it is ready. */
  handleReady?(): void;
  handleRefusal?(address: string, cause: string): void;
}

/** Joins the program of one started process to its supervisor and its peers. */
export class Host implements MeshListener, Facilities {
  readonly id: NodeId;
  readonly send: Send = (to: NodeId, message: Message): void =>
    this.mesh.send(to === FLEET ? this.supervisor : to, message);
  readonly stopwatch: Stopwatch;

  private readonly ticket: Ticket;
  private readonly mesh: Mesh;
  private readonly options: HostOptions;
  private readonly understudies: Understudies = new Understudies(() => this.driver?.program.createUnderstudy?.());
  /** Each one that calls has an id of its own, so that a dead one's link is never taken for its successor's. */
  private supervisor: NodeId = FLEET;
  private address: string | undefined = undefined;
  private seen: Seen = { version: 0, id: FLEET };
  private driver: Driver | undefined = undefined;
  private lastRequest: Promise<void> = Promise.resolve();
  /** The one that has heard something in this read. */
  private stirred: Driver | undefined = undefined;
  private watchdog: Watchdog | undefined = undefined;

  constructor(ticket: Ticket, options: HostOptions = {}) {
    this.id = ticket.id;
    this.stopwatch = new ThreadStopwatch(typeof ticket.contact === 'string');
    this.ticket = ticket;
    this.mesh = new Mesh(ticket.id, Buffer.from(ticket.secret, 'hex'), this);
    this.options = options;
  }

  async start(): Promise<void> {
    const { contact } = this.ticket;
    if (typeof contact === 'string') {
      // There it shares the console of snf, which drains it at Ctrl-C.
      if (process.platform === 'win32') process.on('SIGINT', () => {});
      process.on('SIGTERM', this.handleSigterm);
      this.mesh.learn(FLEET, contact);
      this.greet();
    } else this.address = await this.mesh.listen(contact);
  }

  handle(from: NodeId, message: Message): void {
    const note = noteOf(message);
    const driver = message.lane < REHEARSAL_LANES ? this.driver : this.understudies.of(message.lane);
    this.noteNews(driver);
    if (this.driver?.isHalted) this.driver.postpone(() => this.handle(from, message));
    else if (note === undefined) this.deliver(driver, from === this.supervisor ? FLEET : from, message);
    else if (note.type === 'call') {
      this.supervisor = from;
      this.greet();
    } else if (from !== this.supervisor) return;
    else if (note.type === 'watch') this.watch(from, note);
    else if (note.type === 'setup') this.lastRequest = this.lastRequest.then(() => this.setUp(note));
    else if (note.type === 'private') this.driver?.program.handleNote?.(note.body);
    else if (note.type === 'request')
      this.lastRequest = this.lastRequest.then(() => this.serve(from, note.serial, note.request));
  }

  handleLinkDown(peer: NodeId): void {
    if (peer === FLEET) process.exit(0);
    this.noteNews(this.driver);
    if (this.driver?.isHalted) this.driver.postpone(() => this.handleLinkDown(peer));
    else if (peer !== this.supervisor) this.driver?.program.role.handleLinkDown(peer, monotonicUs());
  }

  close(): void {
    this.understudies.close();
    this.driver?.close();
    this.driver = undefined;
    process.off('SIGTERM', this.handleSigterm);
    this.watchdog?.close();
    this.mesh.close();
  }

  handleRefusal(address: string, cause: string): void {
    this.options.handleRefusal?.(address, cause);
  }

  /** Ahead of the supervisor's requests, one of which may be waiting for ever. */
  async handOver(): Promise<void> {
    await this.driver?.program.serve?.({ type: 'handOver' });
  }

  idle(isBare: boolean = false): void {
    const { stirred } = this;
    this.stirred = undefined;
    stirred?.idle(isBare);
  }

  wake(): void {
    this.driver?.wake();
  }

  addUnderstudy(lane: number, program: Program): Driver {
    return this.understudies.add(lane, program);
  }

  tell(body: object): boolean {
    return this.say({ type: 'private', body });
  }

  /** A service manager may signal every process at once, and the drain needs this one. */
  private readonly handleSigterm = (): void => void this.say({ type: 'terminated' });

  private noteNews(driver: Driver | undefined): void {
    if (this.stirred !== undefined && this.stirred !== driver) this.stirred.wake();
    this.stirred = driver;
  }

  private watch(supervisor: NodeId, { address, limitUs }: HostNote & { type: 'watch' }): void {
    const threadPath = this.options.programs?.watchdogPath;
    if (threadPath === undefined) return;
    this.watchdog ??= new Watchdog({ threadPath, limitUs }, false);
    this.driver?.setWatchdog(this.watchdog);
    this.watchdog.setContact({ supervisor, address, id: this.id, secret: this.ticket.secret });
  }

  private deliver(driver: Driver | undefined, from: NodeId, message: Message): void {
    const { control } = message;
    if (control?.kind === 'roster') {
      if (from !== FLEET) return;
      const ids = control.units.flatMap((unit) => [unit, ...unit.loggers]).map(({ id }) => id);
      this.seen = { version: control.version, id: Math.max(this.seen.id, ...ids) };
    }
    driver?.program.role.handle(from, message, monotonicUs());
  }

  private say(note: HostNote): boolean {
    if (this.mesh.unsentBytes(this.supervisor) > MAX_UNSENT_BYTES) return false;
    this.send(FLEET, noteMessage(note));
    return true;
  }

  private greet(): void {
    const { address, seen } = this;
    const isReady = this.driver !== undefined && address !== undefined;
    this.send(FLEET, noteMessage(isReady ? { type: 'ready', address, seen } : { type: 'join' }));
    if (isReady) this.options.handleReady?.();
  }

  private async setUp({ setup, rehearses }: HostNote & { type: 'setup' }): Promise<void> {
    if (this.driver !== undefined) return;
    try {
      this.driver = new Driver(await createProgram(setup, this, this.options.programs), new Lull());
      if (this.watchdog !== undefined) this.driver.setWatchdog(this.watchdog);
      this.address ??= await this.mesh.listen();
      this.greet();
      this.watchdog?.beat();
      this.keepBeating();
      if (rehearses) void this.rehearse();
    } catch (error) {
      this.say({ type: 'failed', cause: causeOf(error) });
    }
  }

  /** In takes, between which real work is heard. */
  private async rehearse(): Promise<void> {
    await sleep(REHEARSE_AFTER_MS, undefined, { ref: false });
    if (this.driver !== undefined) await rehearseLinkLoss();
    for (let take = 0; take < TAKES; take++) {
      this.driver?.program.rehearse?.();
      await sleep(1, undefined, { ref: false });
    }
  }

  private async serve(asker: NodeId, serial: number, request: { readonly type: string }): Promise<void> {
    let response: HostNote = { type: 'response', serial };
    try {
      await this.driver?.program.serve?.(request);
    } catch (error) {
      response = { ...response, error: causeOf(error), isUsage: error instanceof UsageError };
    }
    this.mesh.send(asker, noteMessage(response));
    this.wake();
  }

  /** All processes beat at the same moments, so that an idle supervisor wakes once for all of them. */
  private keepBeating(): void {
    const beat = (): void => {
      if (this.driver === undefined) return;
      this.beat();
      this.keepBeating();
    };
    setTimeout(beat, BEAT_MS - (Date.now() % BEAT_MS) + 1).unref();
  }

  private beat(): void {
    this.watchdog?.beat();
    this.say({ type: 'heartbeat' });
  }
}
