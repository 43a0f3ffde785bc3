import { createHash } from 'node:crypto';
import { FLEET, type NodeId } from '@snf/core';
import { RunError } from '@snf/host';
import { type Audit, type Elected, PodSite } from '@snf/host/pod-site';
import { managerOwner } from '@snf/host/supervision';
import type { LiveNote } from '@snf/service';
import type { Plan } from '../config/plan.ts';
import type { Reloader } from './reloader.ts';
import { Service, type ServiceOptions } from './service.ts';

/** kubelet names the folder of a ConfigMap's files after the time at which it wrote them. */
const MOUNT_FOLDER: RegExp = /\.\.\d{4}_[\d_.]+/g;

/** The same in every manager that has loaded the same NFs. */
function digestOf({ nfs }: Plan): string {
  const parts = nfs.map(({ name, source, options }) => [name, 'script' in source ? source.script : source, options]);
  return createHash('sha256').update(JSON.stringify(parts).replace(MOUNT_FOLDER, '')).digest('hex').slice(0, 10);
}

/** A manager's pod. A Deployment keeps the controllers, a Lease says which leads, and all outlive this process. */
export class PodService extends Service {
  private readonly site: PodSite;
  private readonly reloader: Reloader;
  /** Until a leader has spoken, one that never does stands in, so that the fleet stops no unit that it may be using. */
  private leader: { id: NodeId; term: number } = { id: FLEET, term: -1 };
  private isLed: boolean = false;
  private chain: string;
  /** That of the latest reload, which may yet fail. */
  private nextChain: string = '';

  static async create(options: ServiceOptions, reloader: Reloader): Promise<PodService> {
    const site = await PodSite.connect((message) => options.outputs.log.warn({}, message));
    return new PodService(options, site, reloader);
  }

  constructor(options: ServiceOptions, site: PodSite, reloader: Reloader) {
    super(options, { site, createLauncher: () => site.launcher });
    this.site = site;
    this.reloader = reloader;
    this.chain = digestOf(options.plan);
    site.launcher.chainOf = (id) => (this.supervisor.fleet.isStaged(id) ? this.nextChain : this.chain);
  }

  protected get leaders(): NodeId[] {
    return this.isLed ? [this.leader.id] : [];
  }

  override async start(): Promise<void> {
    // A standby reloads too, so that it has the chain that the pods run when its turn comes.
    this.reloader.start(this);
    this.site.watchConfig(() => this.reloader.request());
    await super.start();
    // Units that it adopted may have missed an upgrade.
    if (this.site.adoptedChains.some((chain) => chain !== this.chain)) this.reloader.request();
  }

  override async reload(plan: Plan): Promise<void> {
    this.nextChain = digestOf(plan);
    await super.reload(plan);
    this.chain = this.nextChain;
  }

  /** Traffic goes on, under the leases last given. */
  async drain(): Promise<void> {
    // This fetches the usage so far.
    await this.status(0);
    this.state = 'draining';
    this.site.close();
    await this.supervisor.close();
    await this.site.resign();
  }

  override handleNote(id: NodeId, note: LiveNote | Elected | Audit): void {
    if (note.type === 'audit') this.site.handleAudit(note);
    else if (note.type !== 'elected') super.handleNote(id, note);
    if (note.type !== 'elected' || note.term <= this.leader.term) return;
    const appointment = { lane: 0, controller: id, term: note.term, predecessor: this.leader.id };
    this.leader = { id, term: note.term };
    this.isLed = true;
    this.site.setLeader(id, note.term);
    this.lead(appointment, this.options.ingresses[0]).catch(this.fail);
  }

  protected async launch(): Promise<void> {
    const { supervisor } = this;
    supervisor.fleet.addUser(this.leader.id);
    const lead = { type: 'lead', lane: 0, ingress: this.options.ingresses[0] };
    const manager = {
      ...managerOwner(supervisor, this.plan),
      handleExit: () => this.fail(new RunError('the manager lost its link within this pod')),
    };
    const onDeposed = (): void => this.fail(new RunError('this manager could not renew its Lease'));
    await this.site.start(supervisor, { controllers: this, manager, lead, maxUnits: this.plan.units.max, onDeposed });
  }

  protected replace(id: NodeId): void {
    if (id === this.leader.id) this.isLed = false;
  }
}
