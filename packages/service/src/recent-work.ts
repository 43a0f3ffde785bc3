import type { NfWork } from './report.ts';

const SPAN_US: number = 5_000_000;

function workOf(nf: string, all: readonly NfWork[] | undefined): Omit<NfWork, 'nf'> {
  return all?.find((each) => each.nf === nf) ?? { packets: 0, busyUs: 0 };
}

/** Takes the work of the last one or two spans with traffic from totals that only grow. */
export class RecentWork {
  private older: readonly NfWork[] | undefined = undefined;
  private newer: readonly NfWork[] | undefined = undefined;
  private newerUs: number = -Infinity;

  of(totals: readonly NfWork[], nowUs: number): NfWork[] {
    const hadTraffic = totals.some(({ nf, packets }) => packets > workOf(nf, this.newer).packets);
    if (hadTraffic && nowUs - this.newerUs >= SPAN_US) {
      this.older = this.newer;
      this.newer = totals;
      this.newerUs = nowUs;
    }
    return totals.map(({ nf, packets, busyUs }) => ({
      nf,
      packets: packets - workOf(nf, this.older).packets,
      busyUs: busyUs - workOf(nf, this.older).busyUs,
    }));
  }
}
