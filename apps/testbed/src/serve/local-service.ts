import { setTimeout as delay } from 'node:timers/promises';
import type { NodeId } from '@snf/core';
import type { HostNote } from '@snf/host';
import { ManagerKeeper } from '@snf/host';
import { Leadership } from './leadership.ts';
import { Service, type ServiceOptions } from './service.ts';

const DRAIN_LIMIT_MS: number = 20_000;
/** A child's first descriptor after standard error. */
const FIRST_INHERITED_FD: number = 3;

/** A service on one machine: it starts its manager and controllers itself, and says which of them lead. */
export class LocalService extends Service {
  readonly fds: readonly number[];
  private readonly leadership: Leadership;

  constructor(options: ServiceOptions) {
    super(options);
    this.leadership = new Leadership(options.ingresses.length);
    this.fds = options.ingresses.flatMap((ingress) => (ingress.kind === 'tun' ? [ingress.fd] : []));
  }

  protected get leaders(): NodeId[] {
    return this.leadership.leaders;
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

  override handleNote(id: NodeId, note: HostNote): void {
    super.handleNote(id, note);
    if (note.type !== 'ready') return;
    this.leadership.handleReady(id);
    this.appoint();
  }

  protected async launch(): Promise<void> {
    await this.supervisor.start();
    this.supervisor.keep(new ManagerKeeper(this.supervisor, this.plan, this.fail));
    const withStandbys = Math.max(this.plan.controllers + 1, this.options.plan.controllers);
    for (let count = 0; count < withStandbys; count++) this.supervisor.keep(this);
  }

  protected replace(id: NodeId): void {
    const hasLed = this.leadership.handleExit(id);
    this.appoint();
    // A fork would only slow the takeover down.
    setTimeout(() => this.supervisor.keep(this), hasLed ? 200 : 0).unref();
  }

  private appoint(): void {
    if (this.state === 'draining') return;
    for (let next = this.leadership.poll(); next !== undefined; next = this.leadership.poll()) {
      const own = this.options.ingresses[next.lane];
      const ingress = own.kind === 'tun' ? { ...own, fd: FIRST_INHERITED_FD + this.fds.indexOf(own.fd) } : own;
      this.lead(next, ingress).catch(this.fail);
    }
  }
}
