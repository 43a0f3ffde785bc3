export { type ClockRule, NO_STATE } from './clock-rule.ts';
export { counterClock } from './counter-clock.ts';
export { Gate } from './gate.ts';
export { noClock } from './no-clock.ts';
export { Stamper } from './stamper.ts';
