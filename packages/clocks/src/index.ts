export { Gate } from './gate.ts';
export type { Rows } from './rows.ts';
export { type ClockRule, counterClock, NO_STATE, noClock } from './rules.ts';
export { Stamper } from './stamper.ts';
