import type { Detector } from '../interfaces.ts';
import { checkedTimeoutUs } from '../timeout.ts';

export interface TimeoutOptions {
  /** A longer gap starts a flowlet. Default: 500. */
  readonly timeoutUs?: number;
}

/** Splits at silences only: the classic flowlet. */
export function timeoutDetector(options: TimeoutOptions = {}): Detector {
  const timeoutUs = checkedTimeoutUs(options.timeoutUs);
  return { timeoutUs, startsFlowlet: (gapUs: number): boolean => gapUs > timeoutUs };
}
