/** Turns what one unit has finished, and what still waits for it, into a load. An earlier time counts as the latest. */
export interface LoadMeter {
  /** The finest time that the meter tells apart. A modelled drain is reported in steps of this. Default: 500. */
  readonly bucketUs?: number;
  /** How long the meter remembers. A modelled drain that is older is reported in one step. Default: 100000. */
  readonly windowUs?: number;
  drained(bytes: number, nowUs: number): void;
  loadBps(backlogBytes: number, nowUs: number): number;
}

/** A worker, as an assigner sees it. */
export interface Unit {
  readonly id: number;
  readonly capacityBps: number;
  readonly loadBps: number;
  /** Load over capacity; above 1 when overloaded. */
  readonly utilization: number;
  /** How long the unit needs for what already waits. */
  readonly backlogUs: number;
}

/** A burst of one flow that needs a unit. Valid during the call only. */
export interface Flowlet {
  readonly flow: number;
  readonly demandBps: number;
  /** The index in `units` of the unit that had the flow's last flowlet, or -1. */
  readonly previous: number;
  /** The silence before this flowlet; Infinity for a new flow. */
  readonly gapUs: number;
  /** The size of the flow's last flowlet; 0 for a new flow. */
  readonly previousBytes: number;
  /** It follows its predecessor with no gap, and its unit served no other flow meanwhile: moving wins nothing. */
  readonly alone: boolean;
  readonly nowUs: number;
  hasState(unit: Unit): boolean;
}

export interface Assigner {
  /** Asks that a flow's old unit be told of a move at once, so that the new one need not pull the state. */
  readonly handsOver?: boolean;
  /**
   * Its choice is only about load, so a controller that measures work may keep a flowlet where it is, or give one that
   * waits to whichever unit is free first.
   */
  readonly defers?: boolean;
  /** Gives an index in `units`, or NO_FIT. `units` ascends by id and is never empty. */
  assign(flowlet: Flowlet, units: readonly Unit[]): number;
}

/** No unit has room: add one, or else take `leastLoaded(units)`. */
export const NO_FIT: number = -1;
