import { FLEET, type Message, type NodeId, WireError, workerSettings } from '@snf/core';
import { PIPELINE_US, RunError, type StoreSpec, UsageError } from '@snf/host';
import { Mesh, type MeshListener, managerOwner, type Supervisor } from '@snf/host/supervision';
import { createSupervisor } from '../supervise.ts';
import { printWarning } from '../terminal/streams.ts';
import type { Job, Result } from '../types.ts';
import { type Cluster, Feed, WINDOW_PACKETS } from './feed.ts';
import type { RelaySetup } from './relay-program.ts';

/** Links a capture's pipeline to other processes. One controller lives in this process; several have their own. */
class ClusterRun implements MeshListener {
  readonly feed: Feed;
  readonly mesh: Mesh;
  private readonly supervisor: Supervisor;
  private settled: number = -1;

  constructor(job: Job, supervisor: Supervisor) {
    const id = supervisor.newId();
    this.supervisor = supervisor;
    this.mesh = new Mesh(id, supervisor.secret, this);
    const units = job.plan.controllers > 1 ? this.startControllers(job) : this.reside(job, id);
    this.feed = new Feed(job, { units, kill: (victim) => supervisor.kill(victim) });
  }

  handle(from: NodeId, message: Message): void {
    try {
      this.feed.pipeline.handle(from, message, this.feed.nowUs);
    } catch (error) {
      if (error instanceof WireError) throw error;
      // A user's strategy can throw in there.
      this.feed.fail(error);
    }
  }

  handleLinkDown(peer: NodeId): void {
    this.feed.pipeline.handleLinkDown(peer, this.feed.nowUs);
  }

  idle(): void {
    this.feed.wake();
  }

  /** Whether the capture waits for other processes, and has not got on since the last call. */
  pollHeldUp(): boolean {
    const { dispatcher, inFlight } = this.feed.pipeline;
    const hasMoved = inFlight.settled !== this.settled;
    this.settled = inFlight.settled;
    const waits = inFlight.opened > inFlight.settled || !dispatcher.hasRoom || dispatcher.isRecovering;
    return !dispatcher.isReady || (waits && !hasMoved);
  }

  /** Neither the controller nor the fleet may be entered while it is sending, so their messages wait a microtask. */
  private reside({ speed }: Job, id: NodeId): Cluster['units'] {
    const { supervisor } = this;
    const post = (to: MeshListener, from: NodeId, message: Message): void =>
      queueMicrotask(() => {
        to.handle(from, message);
        to.idle();
      });
    supervisor.addResident(id, (message) => post(this, FLEET, message));
    supervisor.fleet.addUser(id);
    return {
      send: (to, message) => (to === FLEET ? post(supervisor, id, message) : this.mesh.send(to, message)),
      completions: speed === undefined ? undefined : { pipelineUs: PIPELINE_US },
    };
  }

  private startControllers({ plan, speed }: Job): Cluster['units'] {
    const { supervisor, mesh } = this;
    const ready = new Set<NodeId>();
    const config = { base: { ...plan.written, nf: [] }, bundles: plan.bundles };
    const common = { config, window: WINDOW_PACKETS, isPaced: speed !== undefined };
    const handleReady = (id: NodeId, address: string): void => {
      mesh.learn(id, address);
      if (ready.add(id).size < plan.controllers) return;
      // Together, so that all of them hear of the same deaths.
      for (const controller of controllers) supervisor.fleet.addUser(controller);
      this.feed.pipeline.dispatcher.start?.();
    };
    supervisor.launchFor(managerOwner(supervisor, plan));
    const controllers: NodeId[] = Array.from({ length: plan.controllers }, (_, lane) =>
      supervisor.launchFor({
        role: 'controller',
        setup: (): RelaySetup => ({ program: 'controller', kind: 'relay', lane, ...common }),
        handleReady,
        handleExit: (_id, cause) =>
          this.feed.fail(new RunError(`a controller ended, and a capture cannot go on without it: ${cause}`)),
      }),
    );
    return { controllers, send: mesh.send };
  }
}

export async function runCluster(job: Job): Promise<Result> {
  const { stateTransfer, store: url } = job.plan;
  const isExternal = stateTransfer === 'external';
  if (isExternal && url === undefined) {
    throw new UsageError(
      'stateTransfer: "external" needs a Redis in the cluster engine; set store to its redis:// URL',
    );
  }
  let run: ClusterRun | undefined;
  let earlyFailure: unknown;
  const fail = (error: unknown): void => {
    earlyFailure ??= error;
    run?.feed.fail(error);
  };
  const [store, redis]: [StoreSpec?, { close(): void }?] =
    isExternal && url !== undefined ? await (await import('@snf/host/redis')).openStore(url, fail) : [];
  const failedStarts = new Map<string, string>();
  const supervisor = createSupervisor({
    plan: job.plan,
    settings: workerSettings(job.plan, job.sink.wantsEvents),
    store,
    isPaced: job.speed !== undefined,
    controllersRunNfs: false,
    isReplaying: () =>
      run?.feed.pipeline.dispatcher.isRecovering === true && run.feed.pipeline.dispatcher.unitCount > 0,
    isHeldUp: () => run?.pollHeldUp() ?? true,
    onIncident: ({ kind, role, cause }) => kind === 'failedStart' && failedStarts.set(role, cause),
    onFailure: fail,
  });
  job.signal.addEventListener('abort', () => {
    supervisor.isDraining = true;
  });
  try {
    await supervisor.start();
    if (earlyFailure !== undefined) throw earlyFailure;
    run = new ClusterRun(job, supervisor);
    supervisor.idle();
    // Only paced traffic waits for a recovery.
    if (job.speed !== undefined) await (await import('../rehearse-recovery.ts')).rehearseRecovery();
    const result = await run.feed.run('cluster');
    for (const [role, cause] of failedStarts) printWarning(`a ${role} failed to start: ${cause}`);
    return result;
  } finally {
    const gone = supervisor.close();
    run?.mesh.close();
    await gone;
    redis?.close();
  }
}
