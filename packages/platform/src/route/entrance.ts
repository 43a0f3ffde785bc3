import { type Batch, type Libc, type Tunnel, TunnelPort } from '@snf/ports/internal';
import { Point } from './point.ts';
import type { TenantRoute } from './tenant-route.ts';
import { WayWriter } from './way-writer.ts';

const MAX_REMEMBERED: number = 65_536;

/** Deals the packets of one ingress point to their tenants' routes. */
export class Entrance {
  readonly point: Point;
  private readonly port: TunnelPort;
  private readonly ways: WayWriter;
  private readonly byName: ReadonlyMap<string, TenantRoute>;
  /** By the port's number for the tenant; null for one without a function. */
  private readonly byNumber: Map<number, TenantRoute | null> = new Map();
  private readonly due: TenantRoute[] = [];
  private noFunction: number = 0;

  constructor(
    ingress: Tunnel,
    routes: ReadonlyMap<string, TenantRoute>,
    warn: (message: string) => void,
    libc: Libc | undefined,
  ) {
    this.byName = routes;
    this.port = new TunnelPort(ingress, { receive: (batch) => this.receive(batch as Batch), warn }, libc);
    this.point = new Point(ingress, this.port);
    this.ways = new WayWriter(this.point);
  }

  forgetRoutes(): void {
    this.byNumber.clear();
  }

  discards(): Record<string, number> {
    return { ...this.port.discards(), noFunction: this.noFunction };
  }

  close(): Promise<void> {
    return this.port.close();
  }

  private receive(batch: Batch): void {
    const { due, ways } = this;
    const nowMs = batch.timesUs[0] / 1000;
    let route: TenantRoute | null = null;
    for (let index = 0; index < batch.count; index++) {
      const tenant = batch.tenants[index];
      if (index === 0 || tenant !== batch.tenants[index - 1]) route = this.routeOf(tenant);
      if (route === null) {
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

  private routeOf(tenant: number): TenantRoute | null {
    let route = this.byNumber.get(tenant);
    if (route !== undefined) return route;
    route = this.byName.get(this.port.tenantName(tenant)) ?? null;
    if (this.byNumber.size === MAX_REMEMBERED) this.byNumber.clear();
    this.byNumber.set(tenant, route);
    return route;
  }
}
