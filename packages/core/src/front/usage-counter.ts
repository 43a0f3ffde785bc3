import type { NfUsage } from './summary.ts';

/** Counts the packets and bytes that each NF of a chain saw. */
export class UsageCounter {
  private readonly names: readonly string[];
  /** Packets and bytes, by how many NFs ran and from which end of the chain. */
  private readonly runs: Float64Array;

  constructor(names: readonly string[]) {
    this.names = names;
    this.runs = new Float64Array((names.length + 1) * 4);
  }

  count(ran: number, returning: boolean, wireLength: number): void {
    const run = ran * 4 + (returning ? 2 : 0);
    this.runs[run]++;
    this.runs[run + 1] += wireLength;
  }

  totals(): NfUsage[] {
    const count = this.names.length;
    const sum = (fromRan: number, column: number): number => {
      let total = 0;
      for (let ran = fromRan; ran <= count; ran++) total += this.runs[ran * 4 + column];
      return total;
    };
    return this.names.map((nf, index) => ({
      nf,
      packets: sum(index + 1, 0) + sum(count - index, 2),
      bytes: sum(index + 1, 1) + sum(count - index, 3),
    }));
  }
}
