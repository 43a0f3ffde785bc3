import { randomBytes } from 'node:crypto';
import {
  FLEET,
  Fleet,
  HEARTBEAT_US,
  type Message,
  type NodeId,
  type Send,
  type WorkerRole,
  type WorkerSettings,
} from '@snf/core';
import type { Plan } from '../config/plan.ts';
import { RunError } from '../errors.ts';
import { Alarm, monotonicUs } from './clock.ts';
import { SECRET_BYTES } from './handshake.ts';
import { noteMessage, noteOf } from './host-notes.ts';
import { LaunchQueue } from './launch-queue.ts';
import { LocalLauncher } from './local-launcher.ts';
import { Mesh, type MeshListener } from './mesh.ts';

export interface SupervisorOptions {
  readonly plan: Plan;
  readonly settings: WorkerSettings;
  readonly isPaced: boolean;
  /** Carries the fleet's messages to the controllers. */
  readonly send: Send;
  /** Whether living units are taking over a dead one's packets. */
  isTakingOver(): boolean;
  /** The run cannot go on. */
  onFailure(error: RunError): void;
}

/** Drives the fleet with real processes: starts them, sets them up, and listens to their heartbeats. */
export class Supervisor implements MeshListener {
  readonly secret: Buffer = randomBytes(SECRET_BYTES);
  readonly fleet: Fleet;

  private readonly options: SupervisorOptions;
  private readonly mesh: Mesh;
  private readonly launcher: LocalLauncher;
  private readonly launches: LaunchQueue;
  private readonly roles: Map<NodeId, WorkerRole> = new Map();
  private readonly alarm: Alarm = new Alarm(() => this.idle());
  private watch: NodeJS.Timeout | undefined = undefined;
  private address: string = '';
  private lastId: NodeId = FLEET;
  private lastCause: string = 'it exited before it was ready';
  private isClosed: boolean = false;

  constructor(options: SupervisorOptions) {
    this.options = options;
    this.launcher = new LocalLauncher(options.isPaced, (id) => this.handleExit(id));
    this.launches = new LaunchQueue((id, role) => this.launch(id, role), options.isTakingOver);
    this.mesh = new Mesh(FLEET, this.secret, this);
    this.fleet = new Fleet({
      limits: options.plan.units,
      loggers: options.settings.loggers,
      send: options.send,
      newId: () => this.newId(),
      launcher: { start: (id, role, unit) => this.launches.add(id, role, unit), stop: (id) => this.stop(id) },
    });
  }

  newId(): NodeId {
    return ++this.lastId;
  }

  async start(): Promise<void> {
    this.address = await this.mesh.listen();
    // After a pause Node runs timers before it reads, so look only once the sockets have been polled.
    this.watch = setInterval(() => setImmediate(() => this.checkHeartbeats()), HEARTBEAT_US / 1000);
    this.idle();
  }

  /** A fault on purpose. The fleet learns of it as of any other. */
  kill(id: NodeId): void {
    this.fleet.noteFault(id, monotonicUs());
    this.launcher.stop(id);
  }

  handle(from: NodeId, message: Message): void {
    const note = noteOf(message);
    const nowUs = monotonicUs();
    this.fleet.heard(from, nowUs);
    if (note === undefined) this.fleet.handle(from, message, nowUs);
    else if (note.type === 'join') this.setUp(from);
    else if (note.type === 'ready') this.fleet.handleReady(from, note.address, nowUs);
    else if (note.type === 'failed') {
      this.lastCause = note.cause;
      this.fleet.handleExit(from, nowUs);
    }
  }

  handleLinkDown(peer: NodeId): void {
    this.fleet.handleLinkDown(peer, monotonicUs());
  }

  idle(): void {
    if (this.isClosed) return;
    const nowUs = monotonicUs();
    this.fleet.flush(nowUs);
    this.alarm.ringIn(this.fleet.deadlineUs - nowUs);
    if (this.fleet.hasGivenUp) this.options.onFailure(new RunError(`a unit or logger cannot start: ${this.lastCause}`));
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

  private launch(id: NodeId, role: WorkerRole): void {
    this.roles.set(id, role);
    this.launcher.start(role, { id, supervisor: this.address, secret: this.secret.toString('hex') });
  }

  private stop(id: NodeId): void {
    this.launches.cancel(id);
    this.launcher.stop(id);
  }

  private setUp(id: NodeId): void {
    const { plan, settings } = this.options;
    const spec = { nfs: plan.nfs, seed: plan.seed, maxStateBytes: plan.flows.maxStateBytes };
    this.mesh.send(
      id,
      noteMessage({ type: 'setup', settings, chain: this.roles.get(id) === 'unit' ? spec : undefined }),
    );
  }

  private handleExit(id: NodeId): void {
    this.roles.delete(id);
    if (this.isClosed) return;
    this.fleet.handleExit(id, monotonicUs());
    this.idle();
  }

  private checkHeartbeats(): void {
    if (this.isClosed) return;
    this.fleet.checkHeartbeats(monotonicUs());
    this.idle();
  }
}
