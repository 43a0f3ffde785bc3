import type { Threshold } from '../rules/shared-keywords.ts';

/** The matches of one rule for one host, pair or flow. */
export type Tally = {
  sinceUs: number;
  count: number;
  /** For `backoff`, the count of the next alert. */
  next?: number;
  /** For `unique_on`, a character for each port. */
  ports?: string;
};

/** What a match comes to: nothing, its rule's action without an alert, or both. */
export type Ruling = 'none' | 'silent' | 'alert';

/** The tally that a match at this time adds to. A window opens with its first match. */
export function currentTally(known: Tally | undefined, { windowUs }: Threshold, nowUs: number): Tally {
  return known !== undefined && nowUs - known.sinceUs <= windowUs ? known : { sinceUs: nowUs, count: 0 };
}

/** Adds a match to the tally. `port` is given for `unique_on`. */
export function addMatch(tally: Tally, { type, count, multiplier }: Threshold, port: number | undefined): Ruling {
  if (port === undefined) tally.count++;
  else if (tally.count <= count && !tally.ports?.includes(String.fromCharCode(port))) {
    tally.ports = (tally.ports ?? '') + String.fromCharCode(port);
    tally.count++;
  }
  if (type === 'limit') return tally.count <= count ? 'alert' : 'silent';
  if (tally.count < count) return 'none';
  switch (type) {
    case 'filter':
      return tally.count > count ? 'alert' : 'none';
    case 'both':
      return tally.count === count ? 'alert' : 'silent';
    case 'threshold':
      tally.count = 0;
      return 'alert';
    case 'backoff':
      if (tally.count !== (tally.next ?? count)) return 'silent';
      tally.next = tally.count * multiplier;
      return 'alert';
  }
}
