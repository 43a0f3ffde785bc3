import { setTimeout as delay } from 'node:timers/promises';
import type { NodeId } from '@snf/core';
import { RunError } from '@snf/host';
import { managerOwner } from '@snf/host/supervision';
import type { LiveRequest } from './live-program.ts';
import { type Appointment, Service, type ServiceOptions } from './service.ts';

const DRAIN_LIMIT_MS: number = 20_000;
/** A child's first descriptor after standard error. */
const FIRST_INHERITED_FD: number = 3;

/** Which controller leads each lane, and which stand by. On one machine the service itself is the authority. */
class Leadership {
  private readonly lanes: { leader: NodeId | undefined; last: NodeId | undefined; term: number }[];
  private standbys: NodeId[] = [];

  constructor(lanes: number) {
    this.lanes = Array.from({ length: lanes }, () => ({ leader: undefined, last: undefined, term: -1 }));
  }

  get leaders(): NodeId[] {
    return this.lanes.flatMap(({ leader }) => leader ?? []);
  }

  handleReady(controller: NodeId): void {
    this.standbys.push(controller);
  }

  /** Only once the process is gone, so that it holds the port no more. Returns whether it led. */
  handleExit(controller: NodeId): boolean {
    this.standbys = this.standbys.filter((standby) => standby !== controller);
    const lane = this.lanes.find(({ leader }) => leader === controller);
    if (lane !== undefined) lane.leader = undefined;
    return lane !== undefined;
  }

  poll(): Appointment | undefined {
    const index = this.lanes.findIndex(({ leader }) => leader === undefined);
    const controller = index < 0 ? undefined : this.standbys.shift();
    if (controller === undefined) return undefined;
    const { last, term } = this.lanes[index];
    this.lanes[index] = { leader: controller, last: controller, term: term + 1 };
    return { lane: index, controller, term: term + 1, predecessor: last };
  }
}

/** A service on one machine: it starts its manager and controllers itself, and says which of them lead. */
export class LocalService extends Service {
  readonly fds: readonly number[];
  private readonly leadership: Leadership;
  private readonly standbysAfterMs: number;

  /** Where a packet is already waiting, the standbys can start later, and leave the cores to those that it needs. */
  constructor(options: ServiceOptions, standbysAfterMs: number = 0) {
    super(options);
    this.standbysAfterMs = standbysAfterMs;
    this.leadership = new Leadership(options.ingresses.length);
    this.fds = options.ingresses.flatMap((ingress) => ('fd' in ingress ? [ingress.fd] : []));
  }

  protected get leaders(): NodeId[] {
    return this.leadership.leaders;
  }

  async drain(): Promise<void> {
    const wasReady = this.state === 'ready';
    this.state = 'draining';
    this.supervisor.isDraining = true;
    const drained = Promise.all(
      wasReady ? this.leaders.map((id) => this.supervisor.request<LiveRequest>(id, { type: 'drain' })) : [],
    );
    const answers = await Promise.race([drained, delay(DRAIN_LIMIT_MS, undefined, { ref: false })]);
    if (answers === undefined) await this.giveUp();
    await this.supervisor.close();
    if (answers === undefined) throw new RunError('the drain took too long, and what was in flight was given up');
    if (wasReady && answers.filter(Boolean).length < this.options.ingresses.length)
      throw new RunError('the drain is incomplete, since an ingress point had no controller to finish it');
  }

  override handleReady(id: NodeId): void {
    super.handleReady(id);
    this.leadership.handleReady(id);
    this.appoint();
  }

  protected async launch(): Promise<void> {
    await this.supervisor.start();
    this.supervisor.launchFor(managerOwner(this.supervisor, this.plan));
    const withStandbys = Math.max(this.plan.controllers + 1, this.options.plan.controllers);
    for (let count = 0; count < withStandbys; count++) {
      if (count < this.plan.controllers || this.standbysAfterMs === 0) this.supervisor.launchFor(this);
      else this.supervisor.relaunchFor(this, this.standbysAfterMs * 1000);
    }
  }

  protected replace(id: NodeId): void {
    const hasLed = this.leadership.handleExit(id);
    this.appoint();
    // A fork would only slow the takeover down.
    this.supervisor.relaunchFor(this, hasLed ? 200_000 : 0);
  }

  private appoint(): void {
    if (this.state === 'draining') return;
    for (let next = this.leadership.poll(); next !== undefined; next = this.leadership.poll()) {
      const own = this.options.ingresses[next.lane];
      const ingress = 'fd' in own ? { ...own, fd: FIRST_INHERITED_FD + this.fds.indexOf(own.fd) } : own;
      this.lead(next, ingress).catch(this.fail);
    }
  }
}
