const REJECTS_PER_SECOND: number = 1000;
const BURST: number = 1000;
const INTERVAL_US: number = 1e6 / REJECTS_PER_SECOND;
/** With this many tenants on record, those that have their whole burst again are forgotten. */
const SWEEP_AT: number = 4096;

/** Bounds each tenant's rejections on packet time, so that a flood with forged sources is not reflected. */
export class RejectLimit {
  /** By tenant, when it has its whole burst again. */
  private readonly fullAtUs: Map<number, number> = new Map();
  private sweepAt: number = SWEEP_AT;

  allows(tenant: number, nowUs: number): boolean {
    const { fullAtUs } = this;
    const nextUs = Math.max(fullAtUs.get(tenant) ?? nowUs, nowUs) + INTERVAL_US;
    if (nextUs - nowUs > BURST * INTERVAL_US) return false;
    fullAtUs.set(tenant, nextUs);
    if (fullAtUs.size < this.sweepAt) return true;
    for (const [other, atUs] of fullAtUs) if (atUs <= nowUs) fullAtUs.delete(other);
    this.sweepAt = SWEEP_AT + 2 * fullAtUs.size;
    return true;
  }
}
