import { FLEET, type NodeId } from '@snf/core';
import { RunError, UsageError } from '@snf/host';
import type { Elected } from '@snf/host/pod';
import { PodSite } from '@snf/host/pod-site';
import { managerOwner } from '@snf/host/supervision';
import type { LiveNote } from './report.ts';
import { Service, type ServiceOptions } from './service.ts';

/** The manager's pod. A Deployment keeps the controllers, a Lease says which leads, and all outlive this process. */
export class PodService extends Service {
  private readonly site: PodSite;
  /** Until a leader has spoken, one that never does stands in, so that the fleet stops no unit that it may be using. */
  private leader: { id: NodeId; term: number } = { id: FLEET, term: -1 };
  private isLed: boolean = false;

  static async create(options: ServiceOptions): Promise<PodService> {
    return new PodService(options, await PodSite.connect((message) => options.outputs.log.warn({}, message)));
  }

  private constructor(options: ServiceOptions, site: PodSite) {
    super(options, { site, createLauncher: () => site.launcher });
    this.site = site;
  }

  protected get leaders(): NodeId[] {
    return this.isLed ? [this.leader.id] : [];
  }

  /** Traffic goes on, under the leases last given. */
  async drain(): Promise<void> {
    // This fetches the usage so far.
    await this.status(0);
    this.state = 'draining';
    this.site.close();
    await this.supervisor.close();
  }

  /** The next manager would know nothing of it. */
  override async reload(): Promise<void> {
    this.noteFailedReload();
    throw new UsageError('on Kubernetes, change the NFs with helm upgrade');
  }

  override handleNote(id: NodeId, note: LiveNote | Elected): void {
    if (note.type !== 'elected') super.handleNote(id, note);
    if (note.type !== 'elected' || note.term <= this.leader.term) return;
    const appointment = { lane: 0, controller: id, term: note.term, predecessor: this.leader.id };
    this.leader = { id, term: note.term };
    this.isLed = true;
    this.site.launcher.setLeader(id);
    this.lead(appointment, this.options.ingresses[0]).catch(this.fail);
  }

  protected async launch(): Promise<void> {
    const { supervisor } = this;
    supervisor.fleet.addUser(this.leader.id);
    await this.site.start(supervisor, this, {
      ...managerOwner(supervisor, this.plan),
      handleExit: () => this.fail(new RunError('the manager lost its link within this pod')),
    });
  }

  protected replace(id: NodeId): void {
    if (id === this.leader.id) this.isLed = false;
  }
}
