import type { Chain, Laps } from '@snf/runtime/internal';
import type { Output } from '../wire/output.ts';
import type { Stopwatch } from './stopwatch.ts';

/** Packets that follow each other faster than this are sampled: the clock would cost a good part of their time. */
const FAST_US: number = 5;
/** Primes, which keep step with no pattern in the traffic. */
const STRIDES: readonly number[] = [13, 61, 127];
/** An NF can turn slow at any packet, so a stride lasts no longer than this. */
const STRIDE_US: number = 150;
const REVIEW_US: number = 2000;
/** Fast calls come in batches, and a pause between two of them says nothing of their rate. */
const SAMPLING_REVIEW_US: number = 20_000;

function strideFor(callUs: number): number {
  return callUs < FAST_US ? (STRIDES.findLast((stride) => stride * callUs < STRIDE_US) ?? 1) : 1;
}

/** Times each NF on every call, or on every `stride`th while calls come fast. */
export class NfTimer implements Laps {
  /** The latest reading. */
  nowUs: number = 0;
  private readonly stopwatch: Stopwatch;
  private readonly lapsUs: Float64Array;
  private stride: number = 1;
  private untilSample: number = 1;
  private sampledUs: number = -Infinity;
  private reviewedUs: number = 0;
  private callsSinceReview: number = 0;

  constructor(stopwatch: Stopwatch, nfs: number) {
    this.stopwatch = stopwatch;
    this.lapsUs = new Float64Array(nfs);
  }

  /** Whether calls come so fast that only some are timed. */
  get isSampling(): boolean {
    return this.stride > 1;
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
    if (nowUs - this.reviewedUs >= (stride === 1 || sumUs > STRIDE_US ? REVIEW_US : SAMPLING_REVIEW_US)) {
      this.stride = strideFor((nowUs - this.reviewedUs) / this.callsSinceReview);
      this.reviewedUs = nowUs;
      this.callsSinceReview = 0;
    }
    this.untilSample = this.stride;
  }
}
