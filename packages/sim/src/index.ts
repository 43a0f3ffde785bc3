export { runInline } from './oracle.ts';
export { Simulation } from './simulation.ts';
