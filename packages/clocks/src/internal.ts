// For SNF's own packages. Not a stable API.
export { LaneClocks } from './lane-clocks.ts';
export { CLOCK_MODES, isOlder, previousClock, renewedClock } from './rules.ts';
