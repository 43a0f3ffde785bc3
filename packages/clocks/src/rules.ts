/** The clock to give for a flow of which there is no state. */
export const NO_STATE: number = -1;

/** Decides whether state that was left at `stateClock` will do for the packet stamped `packetClock`. */
export interface ClockRule {
  admits(stateClock: number, packetClock: number): boolean;
}

/** Admits a packet only on the state that its predecessor left. */
export function counterClock(): ClockRule {
  return { admits: (stateClock: number, packetClock: number): boolean => stateClock === previousClock(packetClock) };
}

/** Admits a packet on any state, however stale. It is there to show what clocks prevent. */
export function noClock(): ClockRule {
  return { admits: (stateClock: number): boolean => stateClock !== NO_STATE };
}

/** What the setting `clock` selects. */
export interface ClockMode {
  rule(): ClockRule;
  /** Whether a flow's end runs after all of its packets. If not, one may yet ask for the state. */
  readonly endsLast: boolean;
}

export const CLOCK_MODES: Readonly<Record<'counter' | 'none', ClockMode>> = {
  counter: { rule: counterClock, endsLast: true },
  none: { rule: noClock, endsLast: false },
};

/** The clock of the state that the packet with this clock needs. */
export function previousClock(packetClock: number): number {
  return packetClock - 1;
}

export function isOlder(clock: number, other: number): boolean {
  return clock < other;
}

/** The clock that a copy stands for, given that the `unchangedFor` packets before this one changed nothing. */
export function renewedClock(stateClock: number, packetClock: number, unchangedFor: number): number {
  const needed = previousClock(packetClock);
  return stateClock >= needed - unchangedFor && stateClock < needed ? needed : stateClock;
}
