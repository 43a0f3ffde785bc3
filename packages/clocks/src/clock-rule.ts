/** The clock to give for a flow of which there is no state. */
export const NO_STATE: number = -1;

/** Decides whether state that was left at `stateClock` will do for the packet stamped `packetClock`. */
export interface ClockRule {
  admits(stateClock: number, packetClock: number): boolean;
}
