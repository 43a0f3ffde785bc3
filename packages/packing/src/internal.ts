// For SNF's own packages. Not a stable API.
export { SparePool } from './spare-pool.ts';
