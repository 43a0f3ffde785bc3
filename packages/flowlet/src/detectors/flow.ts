import type { Detector } from '../interfaces.ts';

/** Never splits: a flow is one flowlet. */
export function flowDetector(): Detector {
  return { timeoutUs: Infinity, startsFlowlet: (): boolean => false };
}
