import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import type { V1Pod } from '@kubernetes/client-node';
import { FLEET, type NodeId } from '@snf/core';
import type { HostNote, Site } from '@snf/host';
import { Host, ManagerKeeper, RunError, secretFromKeyFile, UsageError } from '@snf/host';
import {
  apiCauseOf,
  connectApi,
  type Found,
  idFromUid,
  MESH_PORT,
  PodLauncher,
  sparingly,
  variable,
} from '@snf/host/kubernetes';
import { formatEndpoint } from './endpoint.ts';
import { Service, type ServiceOptions } from './service.ts';

/** How long a new manager waits for the pods that exist to answer. */
const ADOPTION_MS: number = 5000;

function refuse(error: unknown): never {
  throw new RunError(`the Kubernetes API: ${apiCauseOf(error)}`);
}

/** The manager's pod. A Deployment keeps the controllers, a Lease says which leads, and all outlive this process. */
export class PodService extends Service {
  private readonly site: Site;
  private readonly launcher: PodLauncher;
  /** Until a leader has spoken, one that never does stands in, so that the fleet stops no unit that it may be using. */
  private leader: { id: NodeId; term: number } = { id: FLEET, term: -1 };
  private manager: Host | undefined = undefined;
  private isLed: boolean = false;

  static async create(options: ServiceOptions): Promise<PodService> {
    const template: V1Pod = JSON.parse(readFileSync(variable('POD_TEMPLATE'), 'utf8'));
    const secret = secretFromKeyFile(variable('KEY_FILE'));
    const api = await connectApi();
    const { name = '', uid = '' } = (await api.readLease().catch(refuse)).metadata ?? {};
    // The Lease lives as long as the release, so that uninstalling the chart takes the workers with it.
    const ownerReferences = [{ apiVersion: 'coordination.k8s.io/v1', kind: 'Lease', name, uid }];
    template.metadata = { ...template.metadata, ownerReferences };
    const warn = sparingly((message) => options.outputs.log.warn({}, message));
    const launcher = new PodLauncher(api, template, warn);
    const site: Site = {
      id: idFromUid(randomUUID()),
      secret,
      launcher,
      handleRefusal: (address, cause) => warn(`no link with ${address.replace(/:\d+$/, '')}: ${cause}`),
    };
    return new PodService(options, site, launcher);
  }

  private constructor(options: ServiceOptions, site: Site, launcher: PodLauncher) {
    super(options, site);
    this.site = site;
    this.launcher = launcher;
  }

  protected get leaders(): NodeId[] {
    return this.isLed ? [this.leader.id] : [];
  }

  /** Traffic goes on, under the leases last given. */
  async drain(): Promise<void> {
    // This fetches the usage so far.
    await this.status(0);
    this.state = 'draining';
    this.manager?.close();
    await this.supervisor.close();
  }

  /** The next manager would know nothing of it. */
  override async reload(): Promise<void> {
    this.noteFailedReload();
    throw new UsageError('on Kubernetes, change the NFs with helm upgrade');
  }

  override handleNote(id: NodeId, note: HostNote): void {
    super.handleNote(id, note);
    if (note.type !== 'elected' || note.term <= this.leader.term) return;
    const appointment = { lane: 0, controller: id, term: note.term, predecessor: this.leader.id };
    this.leader = { id, term: note.term };
    this.isLed = true;
    this.launcher.setLeader(id);
    this.lead(appointment, this.options.ingresses[0]).catch(this.fail);
  }

  protected async launch(): Promise<void> {
    const { supervisor } = this;
    const found: Found[] = [];
    supervisor.fleet.addUser(this.leader.id);
    let isAdopting = true;
    const attach = (pod: Found): void => {
      supervisor.attach(pod.id, pod.role, pod.role === 'controller' ? this : undefined);
      if (isAdopting) found.push(pod);
    };
    await this.launcher.open(supervisor, attach).catch(refuse);
    const untilMs = performance.now() + ADOPTION_MS;
    while (performance.now() < untilMs && !found.every(({ id }) => supervisor.isReady(id))) await delay(20);
    isAdopting = false;
    if (this.state === 'draining') return;
    supervisor.adopt(found.filter(({ role }) => role !== 'controller'));
    await supervisor.start();
    await this.startManager();
  }

  protected replace(id: NodeId): void {
    if (id === this.leader.id) this.isLed = false;
  }

  /** The manager's role runs in this process, and is dialled like any pod. */
  private async startManager(): Promise<void> {
    const { supervisor, site } = this;
    const id = idFromUid(randomUUID());
    const host = variable('POD_IP');
    this.manager = new Host({ id, secret: site.secret.toString('hex'), contact: { host, port: MESH_PORT } }, site);
    await this.manager.start();
    const restart = (): void => this.fail(new RunError('the manager lost its link within this pod'));
    supervisor.attach(id, 'manager', new ManagerKeeper(supervisor, this.plan, this.fail, restart));
    supervisor.handleAddress(id, formatEndpoint({ address: host, port: MESH_PORT }));
  }
}
