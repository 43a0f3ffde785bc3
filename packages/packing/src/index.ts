export { deadlineAssigner } from './assigners/deadline.ts';
export {
  firstFitAssigner,
  leastLoaded,
  leastLoadedAssigner,
  roundRobinAssigner,
  weightedAssigner,
} from './assigners/simple.ts';
export { smartFlowAssigner } from './assigners/smart-flow.ts';
export { type Assigner, type Flowlet, type LoadMeter, NO_FIT, type Unit } from './interfaces.ts';
export { type Lease, LeaseBook } from './lease-book.ts';
export { LeaseSizer } from './lease-sizer.ts';
export { MeteredUnit } from './metered-unit.ts';
export { backlogMeter, drainWindowMeter } from './meters.ts';
export { Scaler } from './scaler.ts';
