import { UsageCounter } from '@snf/core';
import type { TenantUsage } from './report.ts';

/** Each tenant's use of each NF, until it has been reported. */
export class Billing {
  private readonly names: readonly string[];
  private readonly counters: Map<number, UsageCounter> = new Map();

  constructor(names: readonly string[]) {
    this.names = names;
  }

  count(tenant: number, ran: number, returning: boolean, wireLength: number): void {
    let counter = this.counters.get(tenant);
    if (counter === undefined) {
      counter = new UsageCounter(this.names);
      this.counters.set(tenant, counter);
    }
    counter.count(ran, returning, wireLength);
  }

  unreported(tenantName: (tenant: number) => string): TenantUsage[] {
    return [...this.counters]
      .flatMap(([tenant, counter]) => counter.totals().map((usage) => ({ tenant: tenantName(tenant), ...usage })))
      .filter(({ packets }) => packets > 0);
  }

  clear(): void {
    this.counters.clear();
  }
}
