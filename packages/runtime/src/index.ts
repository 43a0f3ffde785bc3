export type { IdleTimes, Pool, Reservation } from '@snf/flows';
export type { Address, FlowKey, Packet } from '@snf/packet';
export { AddressSet, formatAddress, Protocol, parseAddress, TcpFlag } from '@snf/packet';
export type { AnyState, Context, EndReason, Nf, SetupContext, Value, Verdict } from './api.ts';
export { defineNf } from './api.ts';
export type { OptionFile, OptionSchema, OptionSpec, OptionValues } from './options.ts';
export { rewrite } from './rewrite.ts';
