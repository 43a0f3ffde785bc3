import type { Batch, Siding, Sidings, TunnelPort } from '@snf/ports/internal';
import { countDiscards } from './counts.ts';
import type { TenantRoute } from './tenant-route.ts';

const MAX_SIDINGS: number = 32;
/** The rest are kept for tenants that are heavy. */
const MAX_LIGHT_SIDINGS: number = 16;
/** A tenant is heavy if it takes up so much of a socket's buffer within the window. */
const HEAVY_BYTES: number = 256 * 1024;
const WINDOW_MS: number = 20;
/** About what the kernel charges for a datagram beside its bytes. */
const OVERHEAD_BYTES: number = 768;
const IDLE_MS: number = 5000;
const REVIEW_MS: number = 250;

/** One tenant at one ingress point. */
export class Arrivals {
  readonly tenant: number;
  route: TenantRoute | undefined = undefined;
  siding: Siding | undefined = undefined;
  windowMs: number = -Infinity;
  windowBytes: number = 0;
  /** It is not tried again before then. */
  refusedUntilMs: number = 0;

  constructor(tenant: number) {
    this.tenant = tenant;
  }
}

/**
 * Gives tenants sockets of their own, so that none fills the buffer that another needs. That of a tenant whose
 * function is behind is not read, so the kernel discards its surplus before it costs the platform anything.
 */
export class Separation {
  /** Dropped by the kernel, of tenants without a function. */
  noFunction: number = 0;
  private readonly port: TunnelPort;
  private readonly sidings: Sidings;
  private readonly apart: Set<Arrivals> = new Set();
  private review: NodeJS.Timeout | undefined = undefined;

  constructor(port: TunnelPort, sidings: Sidings) {
    this.port = port;
    this.sidings = sidings;
  }

  note(arrivals: Arrivals, batch: Batch, index: number, nowMs: number): void {
    if (nowMs - arrivals.windowMs > WINDOW_MS) {
      arrivals.windowMs = nowMs;
      arrivals.windowBytes = 0;
    }
    const { route, siding } = arrivals;
    if (siding !== undefined) {
      if (route?.backlog.isCrowded && !siding.isPaused) route.backlog.holdBack(siding);
      return;
    }
    arrivals.windowBytes += batch.capturedLengths[index] + OVERHEAD_BYTES;
    const isHeavy = arrivals.windowBytes >= HEAVY_BYTES || route?.backlog.isCrowded;
    const most = isHeavy ? MAX_SIDINGS : route === undefined ? 0 : MAX_LIGHT_SIDINGS;
    if (this.apart.size < most && nowMs >= arrivals.refusedUntilMs) this.setApart(arrivals, batch, index, nowMs);
  }

  countDrops(): void {
    for (const { route, siding } of this.apart) {
      const drops = (siding as Siding).newDrops();
      if (route === undefined) this.noFunction += drops;
      else countDiscards(route.counts.discards, 'socketOverflow', drops);
    }
  }

  close(): void {
    this.countDrops();
    clearInterval(this.review);
  }

  private setApart(arrivals: Arrivals, batch: Batch, index: number, nowMs: number): void {
    const words = this.port.tenantWords(batch, index);
    arrivals.siding = words && this.sidings.take(words);
    if (arrivals.siding === undefined) {
      arrivals.refusedUntilMs = nowMs + IDLE_MS;
      return;
    }
    this.apart.add(arrivals);
    this.review ??= setInterval(() => this.freeIdle(), REVIEW_MS).unref();
  }

  private freeIdle(): void {
    this.countDrops();
    const nowMs = performance.now();
    for (const arrivals of this.apart) {
      const siding = arrivals.siding as Siding;
      // One that was not read has not been idle.
      if (siding.isPaused) arrivals.windowMs = nowMs;
      if (nowMs - arrivals.windowMs < IDLE_MS) continue;
      this.sidings.giveBack(siding);
      arrivals.siding = undefined;
      this.apart.delete(arrivals);
    }
    if (this.apart.size > 0) return;
    clearInterval(this.review);
    this.review = undefined;
  }
}
