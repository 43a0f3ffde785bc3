import type { Estimator } from '../interfaces.ts';

export interface EwmaOptions {
  /** The weight of the newest measurement, from 0 to 1. Default: 0.5. */
  readonly delta?: number;
}

/** The exponentially weighted moving average of the flow's measured rates. */
export function ewmaEstimator({ delta = 0.5 }: EwmaOptions = {}): Estimator {
  if (typeof delta !== 'number' || !(delta >= 0 && delta <= 1)) {
    throw new RangeError(`delta must be a number from 0 to 1, not ${delta}`);
  }
  return {
    next: (previousEstimateBps: number, measuredBps: number): number =>
      delta * measuredBps + (1 - delta) * previousEstimateBps,
  };
}
