import type { Detector } from '../interfaces.ts';
import { checkedTimeoutUs } from '../timeout.ts';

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
