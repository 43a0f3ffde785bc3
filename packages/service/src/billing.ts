import { UsageCounter } from '@snf/core';
import type { TenantUsage } from './report.ts';

/** Past this many tenants the fractions are forgotten, so that memory stays bounded. */
const MAX_CARRIED_TENANTS: number = 65_536;

interface Account {
  readonly counter: UsageCounter;
  /** By place in the chain. */
  readonly busyUs: Float64Array;
}

/** The tenants' accounts under one order of NFs. */
interface Ledger {
  readonly names: readonly string[];
  readonly accounts: Map<number, Account>;
  /** The fractions of a microsecond that a tenant's reports left out. They open its next account. */
  readonly carriedUs: Map<number, Float64Array>;
}

/** Each tenant's use of each NF, until it has been reported. */
export class Billing {
  private readonly ledgers: Map<string, Ledger> = new Map();
  private ledger: Ledger;

  constructor(names: readonly string[]) {
    this.ledger = this.ledgerOf(names);
  }

  /** The packets that are counted from now on went through these NFs. */
  follow(names: readonly string[]): void {
    this.ledger = this.ledgerOf(names);
  }

  count(tenant: number, ran: number, returning: boolean, wireLength: number, packets: number): void {
    this.accountOf(tenant).counter.count(ran, returning, wireLength, packets);
  }

  addTime(tenant: number, nf: number, busyUs: number): void {
    this.accountOf(tenant).busyUs[nf] += busyUs;
  }

  /** Across a reload, a tenant may have two entries for one NF. */
  unreported(tenantName: (tenant: number) => string): TenantUsage[] {
    return [...this.ledgers.values()]
      .flatMap(({ accounts }) => [...accounts])
      .flatMap(([tenant, { counter, busyUs }]) =>
        counter.totals().map((usage, nf) => ({ tenant: tenantName(tenant), ...usage, busyUs: Math.floor(busyUs[nf]) })),
      )
      .filter(({ packets }) => packets > 0);
  }

  /** Call it once what `unreported` gave has been reported. */
  clear(): void {
    for (const [key, ledger] of this.ledgers) if (ledger !== this.ledger) this.ledgers.delete(key);
    const { accounts, carriedUs } = this.ledger;
    if (carriedUs.size > MAX_CARRIED_TENANTS) carriedUs.clear();
    for (const [tenant, { busyUs }] of accounts) {
      const fractionsUs = busyUs.map((us) => us % 1);
      carriedUs.set(tenant, fractionsUs);
    }
    accounts.clear();
  }

  private ledgerOf(names: readonly string[]): Ledger {
    const key = JSON.stringify(names);
    const ledger = this.ledgers.get(key) ?? { names, accounts: new Map(), carriedUs: new Map() };
    this.ledgers.set(key, ledger);
    return ledger;
  }

  private accountOf(tenant: number): Account {
    const { names, accounts, carriedUs } = this.ledger;
    let account = accounts.get(tenant);
    if (account === undefined) {
      account = { counter: new UsageCounter(names), busyUs: carriedUs.get(tenant) ?? new Float64Array(names.length) };
      accounts.set(tenant, account);
    }
    return account;
  }
}
