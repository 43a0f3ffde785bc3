// The logging protocol, for SNF's own packages. Not a stable API.
export { StateFullError } from './arena.ts';
export { Barrier } from './barrier.ts';
export { CLOCK_ONLY, Delta, GONE, peekDeltaFlows, writeDelta, writeState } from './delta.ts';
export { EditedWords } from './edits.ts';
export { Egress } from './egress.ts';
export {
  type BatchWriter,
  EPOCHS_PER_TERM,
  FULL_BATCH_BYTES,
  LogType,
  MAX_FLOW_ID,
  RECOVERY_MODES,
  termOf,
  WireError,
} from './log.ts';
export { LoggerLane } from './logger-lane.ts';
export { type Deltas, NewestCopies } from './newest-copies.ts';
export { Replay } from './replay.ts';
export { UnitLog } from './unit-log.ts';
