// For SNF's own packages. Not a stable API.
export { Chain, type ChainSettings, type Laps, Outcome } from './chain.ts';
export { checkNf, checkSchema } from './check-nf.ts';
export { type Count, CounterTotals } from './counters.ts';
export { EffectKind, EffectReader } from './effects.ts';
export { type Bindings, type Occasion, openFlow, pruneFlow, runEnd, runPacket, runTick } from './flow-runner.ts';
export { rehearsalChain } from './rehearsal-chain.ts';
export { type ChainLink, NfSetupError, type Sharer } from './setup.ts';
export { ChangeFeed } from './shared/change-feed.ts';
export { readShare } from './shared/read-share.ts';
export { SharedStage } from './shared/stage.ts';
export { DEFAULT_SHARED_LIMITS, keyLength, type SharedLimits, SharedTable } from './shared/table.ts';
export { readState } from './state/entries.ts';
export { depthLimitOf, type Tunnels } from './tunnels.ts';
