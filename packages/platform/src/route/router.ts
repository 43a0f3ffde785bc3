import { randomBytes } from 'node:crypto';
import type { Ingress } from '@snf/ports';
import { loadLibc } from '@snf/ports/internal';
import type { Route } from '../types.ts';
import { countDiscards } from './counts.ts';
import { Entrance } from './entrance.ts';
import { Exit } from './exit.ts';
import { Parcels } from './parcels.ts';
import type { Point } from './point.ts';
import { sealKeyOf } from './seal.ts';
import { TenantRoute } from './tenant-route.ts';

interface RouterListener {
  warn(message: string): void;
}

/** The platform's packet path: from its tunnels to each tenant's function, and back. */
export class Router {
  private readonly listener: RouterListener;
  private readonly secret: Uint8Array;
  private readonly routes: Map<string, TenantRoute> = new Map();
  private readonly entrances: Entrance[] = [];
  private readonly points: Point[] = [];
  private readonly parcels: Parcels = new Parcels();
  private readonly exit: Exit = new Exit(this.points);

  /** The routes that functions have saved with their flows are good only under the same `secret`. */
  static async open(
    ingresses: readonly Ingress[],
    listener: RouterListener,
    secret: Uint8Array = randomBytes(32),
  ): Promise<Router> {
    const router = new Router(listener, secret);
    const libc = await loadLibc();
    try {
      for (const ingress of ingresses) {
        if (!('peers' in ingress)) throw new Error(`a platform needs tunnels, since ${ingress.kind} names no tenant`);
        const entrance = new Entrance(ingress, router.routes, (message) => listener.warn(message), libc);
        router.entrances.push(entrance);
        router.points.push(entrance.point);
      }
    } catch (error) {
      await router.close();
      throw error;
    }
    return router;
  }

  private constructor(listener: RouterListener, secret: Uint8Array) {
    this.listener = listener;
    this.secret = secret;
  }

  /** `onWanted` is called whenever packets come, or are left over, while the route is held or nobody listens. */
  attach(tenant: string, onWanted: () => void): Route {
    if (this.routes.has(tenant)) throw new Error(`tenant ${tenant} has a function already`);
    const route = new TenantRoute({
      tenant,
      key: sealKeyOf(this.secret, tenant),
      parcels: this.parcels,
      exit: this.exit,
      onWanted,
      onDetached: () => {
        this.routes.delete(tenant);
        this.announce(tenant);
      },
      warn: (message) => this.listener.warn(message),
    });
    this.routes.set(tenant, route);
    this.announce(tenant);
    return route;
  }

  /** Those that belong to no route. */
  discards(): Record<string, number> {
    const total: Record<string, number> = {};
    for (const entrance of this.entrances) {
      for (const [cause, packets] of Object.entries(entrance.discards())) countDiscards(total, cause, packets);
    }
    return total;
  }

  async close(): Promise<void> {
    for (const route of this.routes.values()) route.detach();
    await Promise.all(this.entrances.map((entrance) => entrance.close()));
  }

  private announce(tenant: string): void {
    for (const entrance of this.entrances) entrance.follow(tenant);
  }
}
