// For SNF's own packages. Not a stable API.
export { runInline } from './oracle.ts';
export { Simulation } from './simulation.ts';
