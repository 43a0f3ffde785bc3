/** Predicts the rate of a flow's next flowlet. It keeps nothing per flow: the caller does. */
export interface Estimator {
  /** `samples` counts the flow's measured flowlets, this one included. */
  next(previousEstimateBps: number, measuredBps: number, samples: number): number;
}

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

/** The mean of all the flow's measured rates. */
export function meanEstimator(): Estimator {
  return {
    next: (previousEstimateBps: number, measuredBps: number, samples: number): number =>
      (previousEstimateBps * (samples - 1) + measuredBps) / samples,
  };
}

/** The rate of the flow's latest flowlet. */
export function lastEstimator(): Estimator {
  return { next: (_previousEstimateBps: number, measuredBps: number): number => measuredBps };
}
