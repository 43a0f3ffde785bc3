export type { Outgoing } from './frames.ts';
export type { ChainEntry } from './link.ts';
export { icmp, type PacketFields, tcp, udp } from './packets.ts';
export { type NfEvent, type Sent, type TestRun, testChain, testNf } from './run.ts';
