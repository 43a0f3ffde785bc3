import type { Chain, Laps } from '@snf/runtime/internal';
import type { Output } from '../wire/output.ts';
import type { Stopwatch } from './stopwatch.ts';

/** Packets that follow each other faster than this are sampled: the clock would cost a good part of their time. */
const FAST_US: number = 5;
const REVIEW_US: number = 2000;

/** Times each NF on every call, or on every `stride`th while calls come fast. */
export class NfTimer implements Laps {
  /** The latest reading. */
  nowUs: number = 0;
  private readonly stopwatch: Stopwatch;
  private readonly fastStride: number;
  private readonly lapsUs: Float64Array;
  private stride: number = 1;
  private untilSample: number = 1;
  private sampledUs: number = -Infinity;
  private reviewedUs: number = 0;
  private callsSinceReview: number = 0;

  /** `fastStride` should be a prime, so that it keeps step with no pattern in the traffic. */
  constructor(stopwatch: Stopwatch, nfs: number, fastStride: number) {
    this.stopwatch = stopwatch;
    this.fastStride = fastStride;
    this.lapsUs = new Float64Array(nfs);
  }

  /** For how many more calls `isDue` will return false. */
  get untimedCalls(): number {
    return this.untilSample - 1;
  }

  /** Call it before each call of the chain. If it returns true, call `start` now and `finish` afterwards. */
  isDue(): boolean {
    return --this.untilSample <= 0;
  }

  start(chain: Chain): void {
    chain.laps = this;
    this.nowUs = this.stopwatch.readUs();
  }

  lap(nf: number): void {
    const nowUs = this.stopwatch.readUs();
    this.lapsUs[nf] += nowUs - this.nowUs;
    this.nowUs = nowUs;
  }

  /** Leaves the times of all the calls that this one stands for in `output`. */
  finish(chain: Chain, output: Output): void {
    const { lapsUs, stride, nowUs, stopwatch } = this;
    chain.laps = undefined;
    let sumUs = 0;
    for (let nf = 0; nf < lapsUs.length; nf++) sumUs += lapsUs[nf];
    // A pause that falls on a sample must not count once for each call that was skipped.
    const calls = sumUs * stride > nowUs - this.sampledUs ? (nowUs - this.sampledUs) / sumUs : stride;
    output.setTimed(stride, lapsUs.length);
    for (let nf = 0; nf < lapsUs.length; nf++) {
      output.costsUs[nf] = lapsUs[nf] * calls * stopwatch.ownShare;
      lapsUs[nf] = 0;
    }
    this.sampledUs = nowUs;
    this.callsSinceReview += stride;
    if (nowUs - this.reviewedUs >= REVIEW_US) {
      this.stride = nowUs - this.reviewedUs < this.callsSinceReview * FAST_US ? this.fastStride : 1;
      this.reviewedUs = nowUs;
      this.callsSinceReview = 0;
    }
    this.untilSample = this.stride;
  }
}
