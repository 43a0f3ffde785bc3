// For SNF's own packages. Not a stable API.
export { runInline } from './oracle.ts';
export { DEFAULT_CAPACITY_BPS, type Pause, Simulation } from './simulation.ts';
