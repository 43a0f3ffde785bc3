import type { ClockRule } from './clock-rule.ts';

/** Admits a packet only on the state that its predecessor left. */
export function counterClock(): ClockRule {
  return { admits: (stateClock: number, packetClock: number): boolean => stateClock === packetClock - 1 };
}
