export const DEFAULT_TIMEOUT_US: number = 500;

/** Removes the rounding noise of fractional microseconds, so that equal durations compare as equal. */
export function roundToNanosecond(durationUs: number): number {
  return Math.floor(durationUs * 1000 + 0.5) / 1000;
}

export function checkedTimeoutUs(timeoutUs: number = DEFAULT_TIMEOUT_US): number {
  if (typeof timeoutUs !== 'number' || !(timeoutUs >= 0)) {
    throw new RangeError(`timeoutUs must be a number of at least 0, not ${timeoutUs}`);
  }
  return roundToNanosecond(timeoutUs);
}
