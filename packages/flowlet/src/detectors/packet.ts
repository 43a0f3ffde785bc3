import type { Detector } from '../interfaces.ts';

/** Always splits: every packet is a flowlet. */
export function packetDetector(): Detector {
  return { timeoutUs: Infinity, startsFlowlet: (): boolean => true };
}
