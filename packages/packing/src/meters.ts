import { checkOption, checkPositive } from './check.ts';
import type { LoadMeter } from './interfaces.ts';

export const BPS_PER_BYTE_PER_US: number = 8e6;
export const DEFAULT_BUCKETS: number = 200;
export const DEFAULT_BUCKET_US: number = 500;
const MAX_BUCKETS: number = 1_000_000;

export interface WindowOptions {
  /** How many buckets the window has, the one being filled included. Default: 200. */
  readonly buckets?: number;
  /** How long a bucket lasts. Default: 500. */
  readonly bucketUs?: number;
}

export interface BacklogOptions extends WindowOptions {
  /** The time within which the backlog should be cleared. Default: 500. */
  readonly horizonUs?: number;
}

/** The drain window, plus the rate that would clear the backlog within the horizon. It shows a burst at once. */
export function backlogMeter(options: BacklogOptions = {}): LoadMeter {
  const { horizonUs = 500 } = options;
  checkPositive('horizonUs', horizonUs);
  return new WindowMeter(options, BPS_PER_BYTE_PER_US / horizonUs);
}

/** The rate at which the unit drained over the window. It lags, and never shows more than the unit can do. */
export function drainWindowMeter(options: WindowOptions = {}): LoadMeter {
  return new WindowMeter(options, 0);
}

/** The drain rate over a sliding window, plus a charge for the backlog. Empty buckets are neither kept nor walked. */
export class WindowMeter implements LoadMeter {
  readonly bucketUs: number;
  readonly windowUs: number;
  private readonly buckets: number;
  readonly bpsPerDrainedByte: number;
  readonly bpsPerBacklogByte: number;
  private openBucket: number = -Infinity;
  /** Until this time nothing leaves the window. */
  openEndUs: number = -Infinity;
  private openBytes: number = 0;
  // The closed buckets that hold something: a ring, oldest first.
  private readonly ringBuckets: Float64Array;
  private readonly ringBytes: Float64Array;
  private oldest: number = 0;
  private closed: number = 0;
  private closedBytes: number = 0;

  constructor({ buckets = DEFAULT_BUCKETS, bucketUs = DEFAULT_BUCKET_US }: WindowOptions, bpsPerBacklogByte: number) {
    const inRange = Number.isInteger(buckets) && buckets >= 1 && buckets <= MAX_BUCKETS;
    checkOption('buckets', buckets, inRange, `a whole number from 1 to ${MAX_BUCKETS}`);
    checkPositive('bucketUs', bucketUs);
    this.bucketUs = bucketUs;
    this.windowUs = buckets * bucketUs;
    this.buckets = buckets;
    this.bpsPerDrainedByte = BPS_PER_BYTE_PER_US / this.windowUs;
    this.bpsPerBacklogByte = bpsPerBacklogByte;
    this.ringBuckets = new Float64Array(buckets);
    this.ringBytes = new Float64Array(buckets);
  }

  drained(bytes: number, nowUs: number): void {
    if (nowUs >= this.openEndUs) this.advance(nowUs);
    this.openBytes += bytes;
  }

  loadBps(backlogBytes: number, nowUs: number): number {
    if (nowUs >= this.openEndUs) this.advance(nowUs);
    return (this.closedBytes + this.openBytes) * this.bpsPerDrainedByte + backlogBytes * this.bpsPerBacklogByte;
  }

  private advance(nowUs: number): void {
    const bucket = Math.floor(nowUs / this.bucketUs);
    if (bucket <= this.openBucket) return;
    if (this.openBytes > 0) {
      const at = (this.oldest + this.closed++) % this.buckets;
      this.ringBuckets[at] = this.openBucket;
      this.ringBytes[at] = this.openBytes;
      this.closedBytes += this.openBytes;
      this.openBytes = 0;
    }
    this.openBucket = bucket;
    this.openEndUs = (bucket + 1) * this.bucketUs;
    while (this.closed > 0 && this.ringBuckets[this.oldest] <= bucket - this.buckets) {
      this.closedBytes -= this.ringBytes[this.oldest];
      this.closed--;
      if (++this.oldest === this.buckets) this.oldest = 0;
    }
    // Fractions of bytes leave rounding errors in the sum.
    if (this.closed === 0 || this.closedBytes < 0) this.closedBytes = 0;
  }
}
