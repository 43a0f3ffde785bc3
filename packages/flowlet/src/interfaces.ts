/** Decides where one flowlet of a flow ends and the next begins. */
export interface Detector {
  /** The silence that ends a flowlet; Infinity if none does. */
  readonly timeoutUs: number;
  /** Asked for every packet but a flow's first. `flowletBytes` does not include that packet. */
  startsFlowlet(gapUs: number, flowletBytes: number, packetBytes: number): boolean;
}

/** Predicts the rate of a flow's next flowlet. It keeps nothing per flow: the caller does. */
export interface Estimator {
  /** `samples` counts the flow's measured flowlets, this one included. */
  next(previousEstimateBps: number, measuredBps: number, samples: number): number;
}
