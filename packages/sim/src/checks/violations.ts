/**
 * `output` is the promise itself: the same bytes, events and counts as one process gives. `leases`: no unit is
 * leased beyond its capacity. `ports`: a flow keeps its public port, and has it to itself.
 */
export type Invariant = 'I1' | 'I2' | 'I3' | 'I4' | 'I5' | 'I6' | 'I7' | 'output' | 'leases' | 'ports';

export interface Violation {
  readonly invariant: Invariant;
  readonly detail: string;
}

export type Report = (invariant: Invariant, detail: string) => void;
