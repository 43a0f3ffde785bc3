export { icmp, type PacketFields, tcp, udp } from './packets.ts';
export { type ChainEntry, type NfEvent, type Sent, type TestRun, testChain, testNf } from './run.ts';
