export { Heartbeats } from './heartbeats.ts';
export { type BatchHandler, OutputLogger } from './output-logger.ts';
export { Quorum } from './quorum.ts';
export { ReplayBuffer } from './replay-buffer.ts';
export { RetainedLog } from './retained-log.ts';
export { StateStore } from './state-store.ts';
