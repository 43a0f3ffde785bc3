import { setTimeout as delay } from 'node:timers/promises';
import { type NodeId, workerSettings } from '@snf/core';
import { RunError } from '@snf/host';
import type { Owner, Supervisor, SupervisorOptions } from '@snf/host/supervision';
import { formatEndpoint } from '@snf/packet/internal';
import type { Ingress } from '@snf/ports';
import type { Plan } from '../config/plan.ts';
import { type ChainSpec, chainSpecOf, createSupervisor } from '../run/supervise.ts';
import type { LiveRequest, LiveSetup, Poll } from './live-program.ts';
import { outlineOf } from './reload/outline.ts';
import type { LiveNote } from './report.ts';
import { Reports } from './reports.ts';
import type { ServiceOutputs, ServiceStatus } from './service-api.ts';

const MAX_FAILED_STARTS: number = 10;
const POLL_LIMIT_MS: number = 500;

export interface ServiceOptions {
  readonly plan: Plan;
  readonly ingresses: readonly Ingress[];
  readonly outputs: ServiceOutputs;
}

export interface Appointment {
  readonly lane: number;
  readonly controller: NodeId;
  /** 0 for a lane's first controller. */
  readonly term: number;
  readonly predecessor: NodeId | undefined;
}

function nameOf(ingress: Ingress): string {
  return `${ingress.kind} ${ingress.kind === 'tun' ? ingress.name : formatEndpoint(ingress)}`;
}

/** A running `snf serve`: it carries no packets itself, but keeps a controller at each ingress point. */
export abstract class Service implements Owner {
  readonly role: 'controller' = 'controller';
  readonly failed: Promise<never>;
  state: ServiceStatus['state'] = 'starting';

  protected readonly options: ServiceOptions;
  protected readonly supervisor: Supervisor;
  private readonly reports: Reports;
  /** One controller for each ingress point; any others that the config asks for stand by. */
  protected readonly plan: Plan;
  private readonly polls: Map<NodeId, (() => void)[]> = new Map();
  private readonly reloads: { done: number; failed: number } = { done: 0, failed: 0 };
  protected fail: (error: unknown) => void = () => {};
  private served: () => void = () => {};
  private readonly serving: Set<NodeId> = new Set();
  private failedStarts: number = 0;

  constructor(options: ServiceOptions, place?: Pick<SupervisorOptions, 'site' | 'createLauncher'>) {
    const { outputs, ingresses } = options;
    const controllers = ingresses.length;
    const plan: Plan = { ...options.plan, controllers, written: { ...options.plan.written, controllers } };
    this.options = options;
    this.plan = plan;
    this.reports = new Reports(plan.nfs.map(({ name }) => name));
    this.failed = new Promise((_, reject) => {
      this.fail = reject;
    });
    this.failed.catch(() => this.supervisor.close());
    this.supervisor = createSupervisor({
      plan,
      settings: { ...workerSettings(plan, outputs.wantsEvents), logsEveryPacket: true },
      ...place,
      isPaced: true,
      isReplaying: () => false,
      onFailure: (error) => this.fail(error),
    });
  }

  /** The controllers that serve an ingress point. */
  protected abstract get leaders(): NodeId[];

  /** Starts the supervisor, and sees to it that a manager and controllers come. */
  protected abstract launch(): Promise<void>;

  /** Called once a controller's exit has been accounted for. */
  protected abstract replace(id: NodeId): void;

  abstract drain(): Promise<void>;

  async start(): Promise<void> {
    const served = new Promise<void>((resolve) => {
      this.served = resolve;
    });
    await this.launch();
    await Promise.race([served, this.failed]);
    this.state = 'ready';
  }

  async reload(plan: Plan): Promise<void> {
    try {
      const { nfs } = plan;
      await this.supervisor.reload({ ...chainSpecOf(this.options.plan), nfs, outline: await outlineOf(nfs) });
      this.reports.nfs = nfs.map(({ name }) => name);
      this.reloads.done++;
    } catch (error) {
      this.noteFailedReload();
      throw error;
    }
  }

  noteFailedReload(): void {
    this.reloads.failed++;
  }

  /** Asks the controllers for fresh figures; one that does not answer at once is given by its last report. */
  async status(largestFlows: number): Promise<ServiceStatus> {
    const { ingresses } = this.options;
    if (this.state === 'ready') {
      const polled = Promise.all(this.leaders.map((id) => this.poll(id, largestFlows)));
      await Promise.race([polled, delay(POLL_LIMIT_MS, undefined, { ref: false })]);
    }
    return {
      ...this.reports.total(largestFlows),
      state: this.state,
      uptimeSeconds: process.uptime(),
      nfs: this.reports.nfs,
      ingresses: ingresses.map(nameOf),
      processes: this.supervisor.list().map((each) => ({ ...each, isLeader: this.leaders.includes(each.id) })),
      reloads: { ...this.reloads },
    };
  }

  setup({ outline, ...whole }: ChainSpec): LiveSetup {
    const chain = { ...whole, nfs: outline ?? whole.nfs };
    const config = { base: { ...this.plan.written, nf: [] }, bundles: this.plan.bundles };
    return { program: 'controller', kind: 'live', config, chain };
  }

  handleReady(_id: NodeId): void {
    if (this.serving.size > 0) this.failedStarts = 0;
  }

  handleNote(id: NodeId, note: LiveNote): void {
    const { outputs } = this.options;
    if (note.type === 'events') outputs.events(note.lines);
    else if (note.type === 'warning') outputs.log.warn({}, note.message);
    else if (note.type === 'report') {
      this.reports.update(id, note.report);
      if (note.usage.length > 0) outputs.usage(note.usage);
      if (note.isPolled) this.polls.get(id)?.shift()?.();
    }
  }

  handleExit(id: NodeId, cause: string): void {
    const led = this.leaders.includes(id);
    this.serving.delete(id);
    this.polls.delete(id);
    this.reports.retire(id, led);
    if (this.state === 'draining') return;
    this.options.outputs.log.warn({ controller: id, cause }, led ? 'a standby takes over' : 'a standby ended');
    if (++this.failedStarts > MAX_FAILED_STARTS) this.fail(new RunError(`controllers keep ending: ${cause}`));
    this.replace(id);
  }

  protected async lead({ lane, controller, term, predecessor }: Appointment, ingress: Ingress): Promise<void> {
    const { ingresses } = this.options;
    this.supervisor.fleet.addUser(controller, predecessor);
    if (!(await this.supervisor.request<LiveRequest>(controller, { type: 'lead', lane, term, ingress }))) return;
    this.failedStarts = 0;
    if (term > 0) this.options.outputs.log.info({ controller, ingress: nameOf(ingress) }, 'took over');
    if (this.serving.add(controller).size === ingresses.length) this.served();
  }

  private poll(id: NodeId, largestFlows: number): Promise<void> {
    this.supervisor.tell(id, { largestFlows } satisfies Poll);
    return new Promise((resolve) => this.polls.set(id, [...(this.polls.get(id) ?? []), resolve]));
  }
}
