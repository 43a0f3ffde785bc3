import type { Limits } from './types.ts';

export const DEFAULT_LIMITS: Limits = {
  units: 2,
  memoryBytes: 2 ** 30,
  diskBytes: 2 ** 28,
  logLinesPerSecond: 1000,
};
