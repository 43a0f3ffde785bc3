/** A unit that could hold a replica. */
export interface Candidate {
  readonly id: number;
  readonly utilization: number;
}

/** Chooses where copies of a flow's state go, ahead of the flow's next packets. */
export interface Replicator {
  /**
   * Writes distinct indexes in `units` to `chosen`, never `holder`, and returns how many. `units` ascends by id,
   * `holder` is the index of the unit that has the state, and `chosen` has room for all the other units.
   */
  choose(units: readonly Candidate[], holder: number, chosen: Int32Array): number;
}
