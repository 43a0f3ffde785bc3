import { setTimeout as delay } from 'node:timers/promises';
import { type NodeId, workerSettings } from '@snf/core';
import { type ChainSpec, chainSpecOf, type HostNote, type Setup } from '../cluster/host-notes.ts';
import { type Keeper, Supervisor } from '../cluster/supervisor.ts';
import type { Plan } from '../config/plan.ts';
import { RunError, UsageError } from '../errors.ts';
import type { Ingress } from '../live/port.ts';
import { Reports } from './reports.ts';
import type { Observable, ServiceOutputs, ServiceStatus } from './service-api.ts';

const POLL_LIMIT_MS: number = 500;
const DRAIN_LIMIT_MS: number = 20_000;
/** A child's first descriptor after standard error. */
const FIRST_INHERITED_FD: number = 3;

export interface ServiceOptions {
  readonly plan: Plan;
  readonly ingresses: readonly Ingress[];
  readonly outputs: ServiceOutputs;
}

function nameOf(ingress: Ingress): string {
  if (ingress.kind === 'tun') return `tun ${ingress.name}`;
  return `${ingress.kind} ${ingress.address.includes(':') ? `[${ingress.address}]` : ingress.address}:${ingress.port}`;
}

/** A running `snf serve`: it carries no packets itself, but keeps a controller at each ingress point. */
export class Service implements Observable, Keeper {
  readonly role: 'controller' = 'controller';
  readonly fds: readonly number[];
  readonly failed: Promise<never>;
  state: ServiceStatus['state'] = 'starting';

  private readonly options: ServiceOptions;
  private readonly supervisor: Supervisor;
  private readonly reports: Reports;
  private readonly leaders: NodeId[] = [];
  private readonly polls: Map<NodeId, (() => void)[]> = new Map();
  private readonly reloads: { done: number; failed: number } = { done: 0, failed: 0 };
  private fail: (error: unknown) => void = () => {};
  private served: () => void = () => {};
  private serving: number = 0;

  constructor(options: ServiceOptions) {
    const { plan, outputs, ingresses } = options;
    this.options = options;
    this.fds = ingresses.flatMap((ingress) => (ingress.kind === 'tun' ? [ingress.fd] : []));
    this.reports = new Reports(plan.nfs.map(({ name }) => name));
    this.failed = new Promise((_, reject) => {
      this.fail = reject;
    });
    this.failed.catch(() => this.supervisor.close());
    this.supervisor = new Supervisor({
      plan,
      settings: workerSettings(plan, outputs.wantsEvents),
      isPaced: true,
      isTakingOver: () => false,
      onFailure: (error) => this.fail(error),
    });
  }

  async start(): Promise<void> {
    const served = new Promise<void>((resolve) => {
      this.served = resolve;
    });
    await this.supervisor.start();
    for (const _ of this.options.ingresses) this.leaders.push(this.supervisor.keep(this));
    await Promise.race([served, this.failed]);
    this.state = 'ready';
  }

  async reload(plan: Plan): Promise<void> {
    const [before, after] = [this.options.plan, plan].map(({ nfs }) => nfs.map(({ name }) => name).join(', '));
    try {
      // Bindings and bills go by an NF's place in the chain.
      if (before !== after) throw new UsageError(`a reload keeps the chain (${before}); restart to run: ${after}`);
      await this.supervisor.reload({ ...chainSpecOf(this.options.plan), nfs: plan.nfs });
      this.reloads.done++;
    } catch (error) {
      this.noteFailedReload();
      throw error;
    }
  }

  noteFailedReload(): void {
    this.reloads.failed++;
  }

  async drain(): Promise<void> {
    const wasReady = this.state === 'ready';
    this.state = 'draining';
    const drained = Promise.all(
      wasReady ? this.leaders.map((id) => this.supervisor.request(id, { type: 'drain' })) : [],
    );
    const isLate = await Promise.race([drained.then(() => false), delay(DRAIN_LIMIT_MS, true, { ref: false })]);
    if (isLate) this.options.outputs.log.warn({}, 'the drain took too long, and packets in flight were given up');
    await this.supervisor.close();
  }

  async status(largestFlows: number): Promise<ServiceStatus> {
    const { plan, ingresses } = this.options;
    if (this.state === 'ready') {
      const polled = Promise.all(this.leaders.map((id) => this.poll(id, largestFlows)));
      await Promise.race([polled, delay(POLL_LIMIT_MS, undefined, { ref: false })]);
    }
    return {
      ...this.reports.total(largestFlows),
      state: this.state,
      uptimeSeconds: process.uptime(),
      nfs: plan.nfs.map(({ name }) => name),
      ingresses: ingresses.map(nameOf),
      processes: this.supervisor.list(),
      reloads: { ...this.reloads },
    };
  }

  setup(chain: ChainSpec): Setup {
    return { program: 'live', config: { ...this.options.plan.written, nf: [] }, chain };
  }

  handleNote(id: NodeId, note: HostNote): void {
    const { outputs } = this.options;
    if (note.type === 'ready') this.lead(id).catch(this.fail);
    else if (note.type === 'events') outputs.events(note.lines);
    else if (note.type === 'warning') outputs.log.warn({}, note.message);
    else if (note.type === 'report') {
      this.reports.update(id, note.report);
      if (note.usage.length > 0) outputs.usage(note.usage);
      if (note.isPolled) this.polls.get(id)?.shift()?.();
    }
  }

  handleExit(_id: NodeId, cause: string): void {
    this.fail(new RunError(`a controller ended: ${cause}`));
  }

  private async lead(id: NodeId): Promise<void> {
    const { ingresses } = this.options;
    const lane = this.leaders.indexOf(id);
    const own = ingresses[lane];
    const ingress = own.kind === 'tun' ? { ...own, fd: FIRST_INHERITED_FD + this.fds.indexOf(own.fd) } : own;
    this.supervisor.fleet.addController(id);
    if (!(await this.supervisor.request(id, { type: 'lead', lane, lanes: ingresses.length, ingress }))) return;
    if (++this.serving === ingresses.length) this.served();
  }

  private poll(id: NodeId, largestFlows: number): Promise<void> {
    this.supervisor.tell(id, { type: 'poll', largestFlows });
    return new Promise((resolve) => this.polls.set(id, [...(this.polls.get(id) ?? []), resolve]));
  }
}
