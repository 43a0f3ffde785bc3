import type { TenantUsage } from '@snf/service';
import type { Route } from '../types.ts';

type Reading = Pick<TenantUsage, 'packets' | 'bytes' | 'busyUs'>;

/** What one instance used, by the platform's own counts. */
export class Meter {
  private readonly route: Route;
  private billed: Reading;
  private hadTraffic: boolean = false;

  constructor(route: Route) {
    this.route = route;
    this.billed = this.reading(0);
  }

  /**
   * What is not yet billed. Time without packets waits for the next packet or for the end, and an instance that never
   * had a packet costs nothing.
   */
  take(busyUs: number, isLast: boolean): Reading | undefined {
    const { billed } = this;
    const now = this.reading(Math.max(billed.busyUs, Math.floor(busyUs)));
    if (now.packets === billed.packets && !(isLast && this.hadTraffic)) return undefined;
    this.hadTraffic = true;
    this.billed = now;
    return {
      packets: now.packets - billed.packets,
      bytes: now.bytes - billed.bytes,
      busyUs: now.busyUs - billed.busyUs,
    };
  }

  private reading(busyUs: number): Reading {
    const { packetsIn, bytesIn } = this.route.counts;
    return { packets: packetsIn, bytes: bytesIn, busyUs };
  }
}
