// What a platform's router builds on.
export type { Batch } from './batch.ts';
export { EchoPort } from './echo-port.ts';
export { type Libc, loadLibc } from './libc.ts';
export type { Siding, Sidings } from './linux/sidings.ts';
export type { Peer } from './peers.ts';
export { MessageReader } from './platform/message-reader.ts';
export * from './platform/wire.ts';
export type { Tunnel } from './port.ts';
export { TunnelPort } from './tunnel/port.ts';
export { ROUTE_KINDS } from './way-back.ts';
