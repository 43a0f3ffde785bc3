// Every command and process loads this entry, so links and supervision have entries of their own.
export { Alarm, monotonicUs, PIPELINE_US, within } from './clock.ts';
export { causeOf, RunError, UsageError } from './errors.ts';
export type { ControllerSetup, StoreSpec, UnitSetup } from './notes.ts';
export type { Facilities, Program, Programs } from './program.ts';
export { checkStoreUrl, withoutCredentials } from './store-url.ts';
export { ThreadStopwatch } from './thread-stopwatch.ts';
export { REHEARSAL_LANES, withoutFleet } from './understudies.ts';
export { Interruption, Watchdog } from './watchdog.ts';
