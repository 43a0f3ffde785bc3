// For SNF's own packages. Not a stable API.
export { NewestCopies } from './newest-copies.ts';
export { ReplayPlan } from './replay-plan.ts';
