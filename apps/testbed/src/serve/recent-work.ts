import type { NfWork } from './report.ts';

const SPAN_US: number = 5_000_000;

/** Takes the work of the last one or two spans with traffic from totals that only grow. */
export class RecentWork {
  private older: readonly NfWork[] | undefined = undefined;
  private newer: readonly NfWork[] | undefined = undefined;
  private newerUs: number = -Infinity;

  of(totals: readonly NfWork[], nowUs: number): NfWork[] {
    const hadTraffic = totals.some(({ packets }, index) => packets > (this.newer?.[index].packets ?? 0));
    if (hadTraffic && nowUs - this.newerUs >= SPAN_US) {
      this.older = this.newer;
      this.newer = totals;
      this.newerUs = nowUs;
    }
    return totals.map(({ nf, packets, busyUs }, index) => ({
      nf,
      packets: packets - (this.older?.[index].packets ?? 0),
      busyUs: busyUs - (this.older?.[index].busyUs ?? 0),
    }));
  }
}
