import { causeOf } from '@snf/host';
import { type Batch, type Libc, type Tunnel, TunnelPort } from '@snf/ports/internal';
import { Point } from './point.ts';
import { Arrivals, Separation } from './separation.ts';
import type { TenantRoute } from './tenant-route.ts';
import { WayWriter } from './way-writer.ts';

const MAX_STRANGE_TENANTS: number = 16_384;

/** Deals the packets of one ingress point to their tenants' routes. */
export class Entrance {
  readonly point: Point;
  private readonly port: TunnelPort;
  private readonly ways: WayWriter;
  private readonly separation: Separation | undefined;
  private readonly routes: ReadonlyMap<string, TenantRoute>;
  /** By the port's number for the tenant, and by its name. */
  private readonly byNumber: Map<number, Arrivals> = new Map();
  private readonly byName: Map<string, Arrivals> = new Map();
  private readonly due: TenantRoute[] = [];
  private noFunction: number = 0;

  constructor(
    ingress: Tunnel,
    routes: ReadonlyMap<string, TenantRoute>,
    warn: (message: string) => void,
    libc: Libc | undefined,
  ) {
    this.routes = routes;
    this.port = new TunnelPort(ingress, { receive: (batch) => this.receive(batch as Batch), warn }, libc);
    this.point = new Point(ingress, this.port);
    this.ways = new WayWriter(this.point);
    try {
      this.separation = new Separation(this.port, this.port.openSidings());
    } catch (error) {
      warn(`all tenants share one socket, so a flood of one may cost the others packets: ${causeOf(error)}`);
    }
  }

  /** That tenant has got a route, or lost it. */
  follow(tenant: string): void {
    const arrivals = this.byName.get(tenant);
    if (arrivals === undefined) return;
    this.separation?.countDrops();
    arrivals.route = this.routes.get(tenant);
  }

  discards(): Record<string, number> {
    this.separation?.countDrops();
    return { ...this.port.discards(), noFunction: this.noFunction + (this.separation?.noFunction ?? 0) };
  }

  close(): Promise<void> {
    this.separation?.close();
    return this.port.close();
  }

  private receive(batch: Batch): void {
    const { due, ways, separation } = this;
    const nowMs = batch.timesUs[0] / 1000;
    let arrivals: Arrivals | undefined;
    for (let index = 0; index < batch.count; index++) {
      const tenant = batch.tenants[index];
      if (arrivals?.tenant !== tenant) arrivals = this.byNumber.get(tenant) ?? this.meet(tenant);
      separation?.note(arrivals, batch, index, nowMs);
      const { route } = arrivals;
      if (route === undefined) {
        this.noFunction++;
        continue;
      }
      route.add(ways, batch, index, nowMs);
      if (!route.isDue) due.push(route);
      route.isDue = true;
    }
    this.port.recycle(batch);
    while (due.length > 0) (due.pop() as TenantRoute).deliver();
  }

  private meet(tenant: number): Arrivals {
    if (this.byNumber.size >= this.routes.size + MAX_STRANGE_TENANTS) this.forgetStrangers();
    const name = this.port.tenantName(tenant);
    const arrivals = new Arrivals(tenant);
    arrivals.route = this.routes.get(name);
    this.byNumber.set(tenant, arrivals);
    this.byName.set(name, arrivals);
    return arrivals;
  }

  private forgetStrangers(): void {
    for (const [name, { tenant, route, siding }] of this.byName) {
      if (route !== undefined || siding !== undefined) continue;
      this.byName.delete(name);
      this.byNumber.delete(tenant);
    }
  }
}
