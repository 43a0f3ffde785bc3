export { flowDetector } from './detectors/flow.ts';
export { packetDetector } from './detectors/packet.ts';
export { timeoutDetector } from './detectors/timeout.ts';
export { timeoutSizeDetector } from './detectors/timeout-size.ts';
export { ewmaEstimator } from './estimators/ewma.ts';
export { lastEstimator } from './estimators/last.ts';
export { meanEstimator } from './estimators/mean.ts';
export type { Detector, Estimator } from './interfaces.ts';
export { FlowletTracker } from './tracker.ts';
