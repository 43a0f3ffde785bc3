export { Heartbeats } from './heartbeats.ts';
export { type BatchHandler, OutputLogger } from './output-logger.ts';
export { Quorum } from './quorum.ts';
export { ReplayBuffer, type ReplayStorage } from './replay-buffer.ts';
export { RetainedLog } from './retained-log.ts';
export type { Rows } from './rows.ts';
export { type StateBudget, StateStore } from './state-store.ts';
