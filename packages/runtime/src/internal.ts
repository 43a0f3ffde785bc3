// For SNF's own packages. Not a stable API.
export { Chain, Outcome } from './chain.ts';
export { checkNf } from './check-nf.ts';
export { type Bindings, type Occasion, openFlow, runEnd, runPacket } from './flow-runner.ts';
export { parseBoolean, parseCount, parseDurationUs, parseNumber, parseRateBps, parseSizeBytes } from './quantity.ts';
export { type ChainLink, NfSetupError } from './setup.ts';
export { readState } from './state/read-state.ts';
