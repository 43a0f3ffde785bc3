import { type ClockRule, NO_STATE } from './clock-rule.ts';

/** Admits a packet on any state, however stale. It is there to show what clocks prevent. */
export function noClock(): ClockRule {
  return { admits: (stateClock: number): boolean => stateClock !== NO_STATE };
}
