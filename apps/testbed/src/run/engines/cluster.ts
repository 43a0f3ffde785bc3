import {
  Controller,
  type Dispatcher,
  FLEET,
  Kills,
  type Message,
  type NodeId,
  WireError,
  workerSettings,
} from '@snf/core';
import { PIPELINE_US, type StoreSpec, UsageError } from '@snf/host';
import { Mesh, type MeshListener, type Supervisor } from '@snf/host/supervision';
import { createSupervisor } from '../supervise.ts';
import type { Job, Result } from '../types.ts';
import { type Backend, Feed, WINDOW_PACKETS } from './feed.ts';
import { startControllers } from './split.ts';

/** Units and loggers in other processes. One controller lives in this process; several have their own. */
class ClusterBackend implements Backend, MeshListener {
  readonly processor: Dispatcher;
  private readonly supervisor: Supervisor;
  private readonly feed: Feed;
  private readonly mesh: Mesh;
  private readonly kills: Kills;

  constructor(job: Job, feed: Feed, supervisor: Supervisor) {
    const id = supervisor.newId();
    this.feed = feed;
    this.supervisor = supervisor;
    this.kills = new Kills(job.kills);
    this.mesh = new Mesh(id, supervisor.secret, this);
    this.processor =
      job.plan.controllers > 1 ? startControllers(job, feed, supervisor, this.mesh) : this.residentController(job, id);
  }

  get isReady(): boolean {
    return this.processor.isReady;
  }

  get isSettled(): boolean {
    return this.kills.isSettled(this.processor);
  }

  get limit(): number {
    return this.kills.limit;
  }

  get deadlineUs(): number {
    return this.processor.deadlineUs;
  }

  get units(): number {
    return this.processor.unitCount;
  }

  get recoveries(): number {
    return this.processor.recoveries.length;
  }

  flush(nowUs: number): void {
    this.processor.flush(nowUs);
  }

  killIfDue(admittedPackets: number): void {
    const victim = this.kills.poll(this.processor, admittedPackets);
    if (victim === undefined) return;
    this.flush(this.feed.tick());
    this.supervisor.kill(victim);
  }

  handle(from: NodeId, message: Message): void {
    this.guarded(() => this.processor.handle(from, message, this.feed.tick()));
  }

  handleLinkDown(peer: NodeId): void {
    this.processor.handleLinkDown(peer, this.feed.tick());
  }

  idle(): void {
    this.feed.wake();
  }

  close(): void {
    this.mesh.close();
  }

  /** Neither it nor the fleet may be entered while it is sending, so their messages to each other wait a microtask. */
  private residentController({ plan, speed }: Job, id: NodeId): Controller {
    const { supervisor } = this;
    supervisor.addResident(id, (message) => queueMicrotask(() => this.deliver(message)));
    supervisor.fleet.addUser(id);
    const tellFleet = (message: Message): void => {
      supervisor.handle(id, message);
      supervisor.idle();
    };
    return new Controller({
      lane: 0,
      settings: plan,
      window: WINDOW_PACKETS,
      bindings: this.feed.intake.admission,
      results: this.feed.intake.ledger,
      send: (to, message) => (to === FLEET ? queueMicrotask(() => tellFleet(message)) : this.mesh.send(to, message)),
      completions: speed === undefined ? undefined : { pipelineUs: PIPELINE_US },
    });
  }

  private deliver(message: Message): void {
    this.handle(FLEET, message);
    this.idle();
  }

  /** A user's strategy can throw in here. */
  private guarded(action: () => void): void {
    try {
      action();
    } catch (error) {
      if (error instanceof WireError) throw error;
      this.feed.fail(error);
    }
  }
}

async function runProcesses(job: Job, feed: Feed, store?: StoreSpec): Promise<Result> {
  let backend: ClusterBackend | undefined;
  const supervisor = createSupervisor({
    plan: job.plan,
    settings: workerSettings(job.plan, job.sink.wantsEvents),
    store,
    isPaced: job.speed !== undefined,
    isReplaying: () => backend?.processor.isRecovering === true && backend.units > 0,
    onFailure: (error) => feed.fail(error),
  });
  try {
    await supervisor.start();
    backend = new ClusterBackend(job, feed, supervisor);
    supervisor.idle();
    const result = await feed.run('cluster', backend);
    result.summary.recoveries = backend.processor.recoveries;
    result.summary.flowsReset = backend.processor.flowsReset;
    return result;
  } finally {
    const gone = supervisor.close();
    backend?.close();
    await gone;
  }
}

export async function runCluster(job: Job): Promise<Result> {
  const { stateTransfer, store: url } = job.plan;
  if (stateTransfer !== 'external') return runProcesses(job, new Feed(job));
  if (url === undefined) {
    throw new UsageError(
      'stateTransfer: "external" needs a Redis in the cluster engine; set store to its redis:// URL',
    );
  }
  const { openStore } = await import('@snf/host/redis');
  const feed = new Feed(job);
  const [store, redis] = await openStore(url, (error) => feed.fail(error));
  try {
    return await runProcesses(job, feed, store);
  } finally {
    redis.close();
  }
}
