// For SNF's own packages. Not a stable API.
export { Chain, type Laps, Outcome } from './chain.ts';
export { checkNf, checkSchema } from './check-nf.ts';
export { type Bindings, type Occasion, openFlow, pruneFlow, runEnd, runPacket } from './flow-runner.ts';
export { type ChainLink, NfSetupError } from './setup.ts';
export { readState } from './state/store.ts';
