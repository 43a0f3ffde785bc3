export type { IdleTimes, Pool, Reservation } from '@snf/flows';
export type { Address, FlowKey, Packet, ReplyFields } from '@snf/packet';
export { AddressSet, buildIpPacket, formatAddress, openTunnels, Protocol, parseAddress, TcpFlag } from '@snf/packet';
export type {
  AnyState,
  Context,
  EndReason,
  Nf,
  SetupContext,
  SharedContext,
  StateContext,
  Value,
  Verdict,
} from './api.ts';
export { defineNf } from './api.ts';
export type { OptionFile, OptionSchema, OptionSpec, OptionValues } from './options.ts';
export { rewrite } from './rewrite.ts';
