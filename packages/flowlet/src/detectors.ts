/** Decides where one flowlet of a flow ends and the next begins. */
export interface Detector {
  /** The silence that ends a flowlet; Infinity if none does. */
  readonly timeoutUs: number;
  /** Asked for every packet but a flow's first. `flowletBytes` does not include that packet. */
  startsFlowlet(gapUs: number, flowletBytes: number, packetBytes: number): boolean;
}

export const DEFAULT_TIMEOUT_US: number = 500;

/** Removes the rounding noise of fractional microseconds, so that equal durations compare as equal. */
export function roundToNanosecond(durationUs: number): number {
  return Math.floor(durationUs * 1000 + 0.5) / 1000;
}

function checkedTimeoutUs(timeoutUs: number = DEFAULT_TIMEOUT_US): number {
  if (typeof timeoutUs !== 'number' || !(timeoutUs >= 0)) {
    throw new RangeError(`timeoutUs must be a number of at least 0, not ${timeoutUs}`);
  }
  return roundToNanosecond(timeoutUs);
}

export interface TimeoutOptions {
  /** A longer gap starts a flowlet. Default: 500. */
  readonly timeoutUs?: number;
}

/** Splits at silences only: the classic flowlet. */
export function timeoutDetector(options: TimeoutOptions = {}): Detector {
  const timeoutUs = checkedTimeoutUs(options.timeoutUs);
  return { timeoutUs, startsFlowlet: (gapUs: number): boolean => gapUs > timeoutUs };
}

export interface TimeoutSizeOptions {
  /** A longer gap starts a flowlet. Default: 500. */
  readonly timeoutUs?: number;
  /** A packet that would take its flowlet past this size starts a new one. Default: 15000. */
  readonly sizeBytes?: number;
}

/** Splits at silences, and also splits a flow that never pauses. */
export function timeoutSizeDetector(options: TimeoutSizeOptions = {}): Detector {
  const timeoutUs = checkedTimeoutUs(options.timeoutUs);
  const { sizeBytes = 15_000 } = options;
  if (typeof sizeBytes !== 'number' || !(sizeBytes > 0)) {
    throw new RangeError(`sizeBytes must be a number above 0, not ${sizeBytes}`);
  }
  return {
    timeoutUs,
    startsFlowlet: (gapUs: number, flowletBytes: number, packetBytes: number): boolean =>
      gapUs > timeoutUs || flowletBytes + packetBytes > sizeBytes,
  };
}

/** Never splits: a flow is one flowlet. */
export function flowDetector(): Detector {
  return { timeoutUs: Infinity, startsFlowlet: (): boolean => false };
}

/** Always splits: every packet is a flowlet. */
export function packetDetector(): Detector {
  return { timeoutUs: Infinity, startsFlowlet: (): boolean => true };
}
