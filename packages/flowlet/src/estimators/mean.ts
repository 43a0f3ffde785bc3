import type { Estimator } from '../interfaces.ts';

/** The mean of all the flow's measured rates. */
export function meanEstimator(): Estimator {
  return {
    next: (previousEstimateBps: number, measuredBps: number, samples: number): number =>
      (previousEstimateBps * (samples - 1) + measuredBps) / samples,
  };
}
