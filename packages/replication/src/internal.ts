// For SNF's own packages. Not a stable API.
export { ReplicaSets } from './replica-sets.ts';
