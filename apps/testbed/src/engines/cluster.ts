import { Controller, FLEET, Kills, type Message, type NodeId, WireError, workerSettings } from '@snf/core';
import { PIPELINE_US } from '../cluster/clock.ts';
import { Mesh, type MeshListener } from '../cluster/mesh.ts';
import { Supervisor } from '../cluster/supervisor.ts';
import type { Job, Result } from '../run/types.ts';
import { type Backend, Feed, WINDOW_PACKETS } from './feed.ts';

/** One controller in this process, with its units and loggers in others. */
class ClusterBackend implements Backend, MeshListener {
  readonly processor: Controller;
  readonly supervisor: Supervisor;
  private readonly feed: Feed;
  private readonly mesh: Mesh;
  private readonly kills: Kills;

  constructor(job: Job, feed: Feed) {
    const { plan } = job;
    this.feed = feed;
    this.kills = new Kills(job.kills);
    // Neither role may be entered while it is sending, so their messages to each other wait for a microtask.
    this.supervisor = new Supervisor({
      plan,
      settings: workerSettings(plan, job.sink.wantsEvents),
      isPaced: job.speed !== undefined,
      isTakingOver: () => this.processor.isRecovering && this.units > 0,
      onFailure: (error) => feed.fail(error),
    });
    const id = this.supervisor.newId();
    this.supervisor.addResident(id, (message) => queueMicrotask(() => this.deliver(message)));
    this.supervisor.fleet.addController(id);
    this.mesh = new Mesh(id, this.supervisor.secret, this);
    const tellFleet = (message: Message): void => {
      this.supervisor.handle(id, message);
      this.supervisor.idle();
    };
    this.processor = new Controller({
      lane: 0,
      settings: plan,
      window: WINDOW_PACKETS,
      bindings: feed.intake.admission,
      results: feed.intake.ledger,
      send: (to, message) => (to === FLEET ? queueMicrotask(() => tellFleet(message)) : this.mesh.send(to, message)),
      completions: job.speed === undefined ? undefined : { pipelineUs: PIPELINE_US },
    });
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
    return this.processor.units.length;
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
    this.processor.handleLinkDown(peer);
  }

  idle(): void {
    this.feed.wake();
  }

  async close(): Promise<void> {
    const gone = this.supervisor.close();
    this.mesh.close();
    await gone;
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

export async function runCluster(job: Job): Promise<Result> {
  const feed = new Feed(job);
  const backend = new ClusterBackend(job, feed);
  try {
    await backend.supervisor.start();
    const result = await feed.run('cluster', backend);
    result.summary.recoveries = backend.processor.recoveries;
    result.summary.flowsReset = backend.processor.flowsReset;
    return result;
  } finally {
    await backend.close();
  }
}
