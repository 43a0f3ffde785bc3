// What a jump in a capture's timestamps means. `stamps` holds the packet in question, then those that follow it.

/** A step back of up to this much is reordering, and a step ahead needs no second look. */
export const JITTER_US: number = 1e6;
/** At either end of the input no later or earlier packet can vouch for a pause, so there it has a limit. */
const LONGEST_EDGE_PAUSE_US: number = 7 * 86_400e6;
/** A capture this sparse has such pauses everywhere. */
const SPARSE_RATIO: number = 100;

export function isTooLongAtEdge(pauseUs: number, spanBesideUs: number): boolean {
  return pauseUs > LONGEST_EDGE_PAUSE_US && pauseUs > SPARSE_RATIO * spanBesideUs;
}

/** The step between two timestamps, as far as it can be trusted beside a jump. */
export function ordinaryStepUs(fromUs: number, toUs: number): number {
  return Math.abs(toUs - fromUs) > JITTER_US ? 0 : Math.max(0, toUs - fromUs);
}

/** How many of the input's first packets are out of line with most of those after them. */
export function countFalseStarts(stamps: readonly number[]): number {
  const sorted = stamps.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) >> 1;
  const medianUs = sorted[middle];
  const spanUs = sorted.length > 2 ? sorted[middle + 1] - medianUs : 0;
  const count = stamps.findIndex((us) => us - medianUs <= JITTER_US && !isTooLongAtEdge(medianUs - us, spanUs));
  return count === 1 || 2 * count < stamps.length ? count : 0;
}

/**
 * Where time comes back to `latestUs` after the jump, or -1 if the jump stands. It has come back once as many packets
 * side with the old time as with the new, or when the input ends on the old time.
 */
export function findReturn(stamps: readonly number[], latestUs: number, endsInput: boolean): number {
  const [jumpUs] = stamps;
  const isAhead = jumpUs > latestUs;
  let first = -1;
  let lead = 1;
  for (let at = 1; at < stamps.length; at++) {
    const isBehind = stamps[at] < latestUs - JITTER_US;
    if (isAhead && isBehind) continue;
    if (isAhead ? stamps[at] >= jumpUs - JITTER_US : isBehind) {
      lead++;
      continue;
    }
    if (first < 0) first = at;
    if (--lead === 0 || (endsInput && at === stamps.length - 1)) return first;
  }
  return -1;
}
