import { UsageCounter } from '@snf/core';
import type { TenantUsage } from './report.ts';

/** Past this many tenants the fractions are forgotten, so that memory stays bounded. */
const MAX_CARRIED_TENANTS: number = 65_536;

interface Account {
  readonly counter: UsageCounter;
  /** By NF. */
  readonly busyUs: Float64Array;
}

/** Each tenant's use of each NF, until it has been reported. */
export class Billing {
  private readonly names: readonly string[];
  private readonly accounts: Map<number, Account> = new Map();
  /** The fractions of a microsecond that a tenant's reports left out. They open its next account. */
  private readonly carriedUs: Map<number, Float64Array> = new Map();

  constructor(names: readonly string[]) {
    this.names = names;
  }

  count(tenant: number, ran: number, returning: boolean, wireLength: number): void {
    this.accountOf(tenant).counter.count(ran, returning, wireLength);
  }

  addTime(tenant: number, nf: number, busyUs: number): void {
    this.accountOf(tenant).busyUs[nf] += busyUs;
  }

  unreported(tenantName: (tenant: number) => string): TenantUsage[] {
    return [...this.accounts]
      .flatMap(([tenant, { counter, busyUs }]) =>
        counter.totals().map((usage, nf) => ({ tenant: tenantName(tenant), ...usage, busyUs: Math.floor(busyUs[nf]) })),
      )
      .filter(({ packets }) => packets > 0);
  }

  /** Call it once what `unreported` gave has been reported. */
  clear(): void {
    if (this.carriedUs.size > MAX_CARRIED_TENANTS) this.carriedUs.clear();
    for (const [tenant, { busyUs }] of this.accounts) {
      const fractionsUs = busyUs.map((us) => us % 1);
      this.carriedUs.set(tenant, fractionsUs);
    }
    this.accounts.clear();
  }

  private accountOf(tenant: number): Account {
    let account = this.accounts.get(tenant);
    if (account === undefined) {
      const busyUs = this.carriedUs.get(tenant) ?? new Float64Array(this.names.length);
      account = { counter: new UsageCounter(this.names), busyUs };
      this.accounts.set(tenant, account);
    }
    return account;
  }
}
