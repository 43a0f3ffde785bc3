import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import type { V1Pod } from '@kubernetes/client-node';
import { controlMessage, type Message, type NodeId, type Roster } from '@snf/core';
import { formatEndpoint } from '@snf/packet/internal';
import { monotonicUs } from '../clock.ts';
import { causeOf, RunError } from '../errors.ts';
import { Host } from '../host.ts';
import type { Site } from '../launcher.ts';
import type { Owner } from '../owner.ts';
import type { Supervisor } from '../supervisor.ts';
import { type Api, connectApi } from './api.ts';
import { Budget } from './budget.ts';
import { watchConfig } from './config-watch.ts';
import { Election, type ElectionTimes } from './election.ts';
import { idFromUid, MESH_PORT, refusalWarning, secretFromKeyFile, sparingly, variable } from './environment.ts';
import { labelOf } from './labels.ts';
import { type Found, PodLauncher } from './pod-launcher.ts';
import type { Audit, Briefing } from './pod-notes.ts';

export type { Audit, Elected } from './pod-notes.ts';

/** How long a new supervisor waits for the pods that exist to answer. */
const ADOPTION_MS: number = 5000;

export interface PodSiteOptions {
  readonly api: Api;
  readonly template: V1Pod;
  readonly secret: Uint8Array;
  /** The manager's own. */
  readonly podName: string;
  readonly times?: ElectionTimes;
  warn(message: string): void;
}

/** Who sets up the controllers and the manager, and what a standby needs of them. */
export interface Owners extends Pick<Briefing, 'lead' | 'maxUnits'> {
  readonly controllers: Owner;
  readonly manager: Owner;
  /** Another manager may be active now. */
  onDeposed(): void;
}

/** A release of the chart, as the supervisor in the manager's pod sees it. */
export class PodSite implements Site {
  readonly id: NodeId = idFromUid(randomUUID());
  readonly secret: Uint8Array;
  readonly host: string | undefined = process.env.SNF_POD_IP;
  readonly launcher: PodLauncher;
  /** What the units of an earlier manager run. */
  adoptedChains: readonly (string | undefined)[] = [];
  private readonly options: PodSiteOptions;
  private readonly budget: Budget;
  private readonly election: Election;
  /** What each standby was last told, as JSON. */
  private briefed: Map<NodeId, string> = new Map();
  private roster: Roster | undefined = undefined;
  private leader: (Briefing['leader'] & { readonly id: NodeId }) | undefined = undefined;
  private manager: Host | undefined = undefined;
  private stopWatching: (() => void) | undefined = undefined;
  private isClosed: boolean = false;

  static async connect(say: (message: string) => void): Promise<PodSite> {
    const template: V1Pod = JSON.parse(readFileSync(variable('POD_TEMPLATE'), 'utf8'));
    const secret = secretFromKeyFile(variable('KEY_FILE'));
    const podName = variable('POD_NAME');
    return new PodSite({ api: await connectApi(), template, secret, podName, warn: sparingly(say) });
  }

  constructor(options: PodSiteOptions) {
    const { api, template, podName, warn } = options;
    this.options = options;
    this.secret = options.secret;
    this.launcher = new PodLauncher(api, template, podName, warn);
    this.budget = new Budget(api, labelOf(template, 'instance') ?? '', warn);
    this.election = new Election(
      api,
      podName,
      (error) => warn(`cannot use the Lease: ${causeOf(error)}`),
      options.times,
    );
  }

  handleRefusal(address: string, cause: string): void {
    this.options.warn(refusalWarning(address, cause));
  }

  /** Stands by until it holds the managers' Lease. Then it adopts the pods that are there, and starts the supervisor. */
  async start(supervisor: Supervisor, owners: Owners): Promise<void> {
    if ((await this.election.win()) === undefined) return;
    void this.election.hold().then(() => this.isClosed || owners.onDeposed());
    const found: Found[] = [];
    let isAdopting = true;
    const attach = (pod: Found): void => {
      supervisor.attach(pod.id, pod.role, pod.role === 'controller' ? owners.controllers : undefined);
      if (isAdopting) found.push(pod);
    };
    const update = (): void => {
      this.brief(supervisor, owners);
      this.audit(supervisor);
    };
    this.followRosters(supervisor, update);
    await this.launcher.open(supervisor, attach, update).catch((error) => {
      throw new RunError(`the Kubernetes API: ${causeOf(error)}`);
    });
    const untilMs = performance.now() + ADOPTION_MS;
    const silent = (): Found[] => found.filter(({ id }) => !supervisor.isReady(id) && this.launcher.isUp(id));
    while (performance.now() < untilMs && silent().length > 0) await delay(20);
    isAdopting = false;
    if (this.isClosed) return;
    for (const { id } of silent()) this.launcher.shunNodeOf(id);
    const workers = found.filter(({ role }) => role !== 'controller');
    this.adoptedChains = workers.filter(({ role }) => role === 'unit').map(({ chain }) => chain);
    supervisor.adopt(workers);
    await supervisor.start();
    await this.startManager(supervisor, owners.manager);
  }

  /** `onChange` comes when a `helm upgrade` has brought new files. */
  watchConfig(onChange: () => void): void {
    this.stopWatching = watchConfig({ ...this.options, folder: variable('CONFIG_FOLDER'), onChange });
  }

  setLeader(id: NodeId, term: number): void {
    this.leader = { id, term, podName: this.launcher.placeOf(id) };
    this.launcher.setLeader(id);
  }

  handleAudit({ workers }: Audit): void {
    this.budget.vouch(workers);
  }

  close(): void {
    this.isClosed = true;
    this.stopWatching?.();
    this.manager?.close();
  }

  /** Once the supervisor has closed: lets a standby go on at once. */
  async resign(): Promise<void> {
    await this.election.resign().catch((error) => this.options.warn(`cannot use the Lease: ${causeOf(error)}`));
  }

  /** The fleet tells only its users, so this is one that uses nothing. */
  private followRosters(supervisor: Supervisor, onRoster: () => void): void {
    const id = idFromUid(randomUUID());
    supervisor.addResident(id, ({ control }: Message) => {
      if (control?.kind !== 'roster') return;
      const usage = controlMessage({ kind: 'usage', version: control.version, using: [], wanted: 0 });
      supervisor.fleet.handle(id, usage, monotonicUs());
      if (control.manager !== undefined) this.roster = { ...control, failures: [] };
      // After the leader has been sent the same roster.
      queueMicrotask(onRoster);
    });
    supervisor.fleet.addUser(id);
  }

  private brief(supervisor: Supervisor, { lead, maxUnits }: Owners): void {
    const { roster, leader, launcher, briefed } = this;
    if (roster === undefined) return;
    const standbys = launcher.controllers.filter((id) => id !== leader?.id);
    // Once there is traffic, it does not wait for a pod to start.
    const hasOneApart = standbys.some(
      (id) => !launcher.sharesNode(id) && (leader === undefined || supervisor.isReady(id)),
    );
    this.briefed = new Map();
    for (const id of standbys.filter((each) => supervisor.isReady(each))) {
      const yields = hasOneApart && launcher.sharesNode(id);
      const briefing: Briefing = { type: 'briefing', lead, roster, maxUnits, leader, yields };
      this.briefed.set(id, JSON.stringify(briefing));
      if (this.briefed.get(id) !== briefed.get(id)) supervisor.tell(id, briefing);
    }
  }

  /** The leader gets the audit after the roster that names those workers. */
  private audit(supervisor: Supervisor): void {
    const { budget, leader, roster } = this;
    budget.update(this.launcher.workers);
    const workers = budget.inDoubt;
    if (workers === undefined || leader === undefined || roster === undefined) return;
    const listed = roster.units.flatMap((unit) => [unit, ...unit.loggers]).map(({ id }) => id);
    if (listed.length === workers.length && workers.every((id) => listed.includes(id)))
      supervisor.tell(leader.id, { type: 'audit', workers } satisfies Audit);
  }

  /** The manager's role runs in this process, and is dialled like any pod. */
  private async startManager(supervisor: Supervisor, owner: Owner): Promise<void> {
    const id = idFromUid(randomUUID());
    const host = variable('POD_IP');
    const secret = Buffer.from(this.secret).toString('hex');
    this.manager = new Host(
      { id, secret, contact: { host, port: MESH_PORT } },
      { handleRefusal: this.handleRefusal.bind(this) },
    );
    await this.manager.start();
    supervisor.attach(id, 'manager', owner);
    supervisor.handleAddress(id, formatEndpoint({ address: host, port: MESH_PORT }));
  }
}
