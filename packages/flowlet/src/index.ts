export { type Detector, flowDetector, packetDetector, timeoutDetector, timeoutSizeDetector } from './detectors.ts';
export { type Estimator, ewmaEstimator, lastEstimator, meanEstimator } from './estimators.ts';
export type { Rows } from './rows.ts';
export { FlowletTracker } from './tracker.ts';
