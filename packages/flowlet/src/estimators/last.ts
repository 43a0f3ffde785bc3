import type { Estimator } from '../interfaces.ts';

/** The rate of the flow's latest flowlet. */
export function lastEstimator(): Estimator {
  return { next: (_previousEstimateBps: number, measuredBps: number): number => measuredBps };
}
