// For SNF's own packages. Not a stable API.

export { CostEstimate, FlowCosts } from './cost-estimate.ts';
export { SparePool } from './spare-pool.ts';
export { WorkSizer } from './work-sizer.ts';
