const STEPS_PER_DOUBLING: number = 128;
const BUCKETS: number = 40 * STEPS_PER_DOUBLING;

/** Counts values of 0 and above to within 1%, cheaply enough to take every packet. */
export class Histogram {
  count: number = 0;
  private readonly buckets: Float64Array = new Float64Array(BUCKETS);

  record(value: number): void {
    this.buckets[Math.min(BUCKETS - 1, Math.round(Math.log2(1 + Math.max(0, value)) * STEPS_PER_DOUBLING))]++;
    this.count++;
  }

  clear(): void {
    this.buckets.fill(0);
    this.count = 0;
  }

  /** The value that this share of all values does not exceed; 0 when there are none. */
  quantile(share: number): number {
    const rank = Math.max(1, Math.ceil(share * this.count));
    let seen = 0;
    for (let bucket = 0; bucket < BUCKETS; bucket++) {
      seen += this.buckets[bucket];
      if (seen >= rank) return Math.round((2 ** (bucket / STEPS_PER_DOUBLING) - 1) * 10) / 10;
    }
    return 0;
  }
}
