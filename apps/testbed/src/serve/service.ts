import { setTimeout as delay } from 'node:timers/promises';
import { loggersPerUnit, type NodeId, workerSettings } from '@snf/core';
import { Alarm, monotonicUs } from '@snf/host';
import type { Owner, Supervisor, SupervisorOptions } from '@snf/host/supervision';
import { formatEndpoint } from '@snf/packet/internal';
import type { Ingress } from '@snf/ports';
import type { ControllerReport, LiveNote, ServiceOutputs, ServiceStatus } from '@snf/service';
import { HarmLog, Readiness, Reports } from '@snf/service/monitoring';
import type { StateFolder } from '@snf/service/state';
import type { Plan } from '../config/plan.ts';
import { type ChainSpec, chainSpecOf, createSupervisor } from '../run/supervise.ts';
import type { LiveRequest, LiveSetup, Poll } from './live-program.ts';
import { outlineOf } from './reload/outline.ts';

const JUDGE_EVERY_US: number = 500_000;
const POLL_LIMIT_MS: number = 500;

export interface ServiceOptions {
  readonly plan: Plan;
  readonly ingresses: readonly Ingress[];
  readonly outputs: ServiceOutputs;
  readonly folder?: StateFolder;
}

export interface Appointment {
  readonly lane: number;
  readonly controller: NodeId;
  /** 0 for a lane's first controller. */
  readonly term: number;
  readonly predecessor: NodeId | undefined;
}

export function nameOf(ingress: Ingress): string {
  if (ingress.kind === 'platform') return `platform ${ingress.tenant}`;
  return `${ingress.kind} ${'fd' in ingress ? ingress.name : formatEndpoint(ingress)}`;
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
  private readonly harms: HarmLog;
  private readonly health: Readiness = new Readiness();
  private readonly alarm: Alarm = new Alarm(() => void this.readiness());
  private outage: string | undefined = undefined;
  private stateLostUs: number = -Infinity;
  /** For each controller, how many flows it last had, and when. It is kept until a successor has taken over. */
  private readonly estates: Map<NodeId, { flows: number; atUs: number }> = new Map();

  constructor(options: ServiceOptions, place?: Pick<SupervisorOptions, 'site' | 'createLauncher'>) {
    const { outputs, ingresses } = options;
    const controllers = ingresses.length;
    const plan: Plan = { ...options.plan, controllers, written: { ...options.plan.written, controllers } };
    this.options = options;
    this.plan = plan;
    this.reports = new Reports(plan.nfs.map(({ name }) => name));
    this.harms = new HarmLog(outputs.log);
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
      isHeldUp: () => this.state === 'starting',
      onIncident: (incident) => {
        if (incident.losesState) this.stateLostUs = monotonicUs();
        this.harms.handleIncident(incident);
      },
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

  async reload(plan: Plan, signal?: AbortSignal): Promise<void> {
    try {
      const { nfs } = plan;
      await this.supervisor.reload({ ...chainSpecOf(this.options.plan), nfs, outline: await outlineOf(nfs) }, signal);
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

  /** `ready` while packets pass, and otherwise why they do not. */
  async readiness(): Promise<string> {
    // If this process has stood still, its figures are old.
    if (this.state === 'ready' && this.health.outage(monotonicUs()) !== undefined) await this.pollLeaders({});
    this.judge();
    return this.state === 'ready' ? (this.outage ?? 'ready') : this.state;
  }

  /** Asks the controllers for fresh figures; one that does not answer at once is given by its last report. */
  async status(largestFlows: number): Promise<ServiceStatus> {
    const { ingresses } = this.options;
    if (this.state === 'ready') await this.pollLeaders({ largestFlows });
    this.judge();
    return {
      ...this.reports.total(largestFlows),
      state: this.state,
      outage: this.outage ?? null,
      crashes: { ...this.harms.crashes },
      failedStarts: { ...this.harms.failedStarts },
      uptimeSeconds: process.uptime(),
      nfs: this.reports.nfs,
      ingresses: ingresses.map(nameOf),
      processes: this.supervisor.list().map((each) => ({ ...each, isLeader: this.leaders.includes(each.id) })),
      reloads: { ...this.reloads },
    };
  }

  setup({ outline, ...whole }: ChainSpec): LiveSetup {
    const chain = { ...whole, nfs: outline ?? whole.nfs, runsPackets: false };
    const config = { base: { ...this.plan.written, nf: [] }, bundles: this.plan.bundles };
    return { program: 'controller', kind: 'live', config, chain };
  }

  handleReady(_id: NodeId): void {
    // It stands by until it is appointed.
  }

  handleNote(id: NodeId, note: LiveNote): void {
    const { outputs } = this.options;
    if (note.type === 'events') outputs.events(note.lines);
    else if (note.type === 'state') this.options.folder?.handleNote(note);
    else if (note.type === 'warning') outputs.log.warn({}, note.message);
    else if (note.type === 'report') {
      this.reports.update(id, note.report);
      for (const recovery of note.recovered) outputs.log.info({ controller: id, ...recovery }, 'recovered');
      this.harms.handleCounters(this.reports.total(0).counters);
      if (this.serving.has(id)) {
        this.estates.set(id, { flows: note.report.liveFlows, atUs: monotonicUs() });
        this.health.handlePulse(id, note.pulse, monotonicUs());
        this.watch();
      }
      if (note.usage.length > 0) outputs.usage(note.usage);
      if (note.isPolled) this.polls.get(id)?.shift()?.();
    }
  }

  handleExit(id: NodeId, cause: string): void {
    const led = this.leaders.includes(id);
    this.serving.delete(id);
    this.polls.delete(id);
    this.retire(id, led && this.state !== 'draining', 'controllerCrash');
    if (this.state === 'draining') return;
    if (led) this.options.outputs.log.warn({ controller: id, cause }, 'a standby takes over');
    this.replace(id);
    this.watch();
  }

  /** Ends a drain that takes too long. The leaders count what they hold as lost; for a silent one, its last report does. */
  protected async giveUp(): Promise<void> {
    await this.pollLeaders({ givesUp: true });
    for (const id of this.leaders) this.retire(id, false, 'drainTimeout');
  }

  protected async lead({ lane, controller, term, predecessor }: Appointment, ingress: Ingress): Promise<void> {
    const { ingresses } = this.options;
    this.supervisor.fleet.addUser(controller, predecessor);
    const estate = predecessor === undefined ? undefined : this.estates.get(predecessor);
    if (predecessor !== undefined) this.estates.delete(predecessor);
    // Should it die before it serves, its successor inherits the same.
    if (estate !== undefined) this.estates.set(controller, estate);
    const keeping = this.options.folder && (await this.options.folder.keeping(lane));
    const request: LiveRequest = { type: 'lead', lane, term, ingress, keeping };
    if (!(await this.supervisor.request(controller, request))) return;
    if (term > 0) this.options.outputs.log.info({ controller, ingress: nameOf(ingress) }, 'took over');
    if (this.serving.add(controller).size === ingresses.length) this.served();
    this.watch();
    if (
      estate === undefined ||
      (estate.atUs > this.stateLostUs + POLL_LIMIT_MS * 1000 && loggersPerUnit(this.plan) > 0)
    )
      return;
    await this.poll(controller, {});
    this.countOrphans(controller, estate.flows);
  }

  /** A successor knows only the flows that it found, so those whose state went with its predecessor are counted here. */
  private countOrphans(successor: NodeId, flowsBefore: number): void {
    const { liveFlows, counters } = this.reports.of(successor) as ControllerReport;
    this.reports.addFlowsReset(Math.max(0, flowsBefore - Math.max(0, liveFlows - counters.flows)));
    this.harms.handleCounters(this.reports.total(0).counters);
  }

  private retire(id: NodeId, isTakenOver: boolean, cause: string): void {
    this.health.handleExit(id);
    this.reports.retire(id, isTakenOver, cause);
    this.harms.handleCounters(this.reports.total(0).counters);
  }

  /** An outage is logged even if nobody asks. */
  private watch(): void {
    const nowUs = monotonicUs();
    const served = this.leaders.filter((id) => this.serving.has(id));
    if (this.state === 'ready') this.health.setLed(served.length === this.options.ingresses.length, nowUs);
    if (this.outage !== undefined || this.health.isInDoubt(nowUs)) this.alarm.ringIn(JUDGE_EVERY_US);
  }

  private judge(): void {
    if (this.state !== 'ready') return;
    const { log } = this.options.outputs;
    const cause = this.health.outage(monotonicUs());
    if (cause !== this.outage && cause !== undefined) log.error({ cause }, 'packets do not pass');
    else if (cause !== this.outage) log.info({}, 'packets can pass again');
    this.outage = cause;
    this.watch();
  }

  private async pollLeaders(poll: Poll): Promise<void> {
    const polled = Promise.all(this.leaders.map((id) => this.poll(id, poll)));
    await Promise.race([polled, delay(POLL_LIMIT_MS, undefined, { ref: false })]);
  }

  private poll(id: NodeId, poll: Poll): Promise<void> {
    this.supervisor.tell(id, poll);
    return new Promise((resolve) => this.polls.set(id, [...(this.polls.get(id) ?? []), resolve]));
  }
}
