// A VXLAN peer on loopback that sends as cheaply as the ports do, in a process of its own.
// Run with --eval, and a `Flood` as JSON.
import { setTimeout as sleep, setImmediate as yieldToIo } from 'node:timers/promises';
import { buildFrame, LinkType } from '@snf/packet';
import type { LiveBatch } from '@snf/ports';
import { loadLibc, type Peer, TunnelPort } from '@snf/ports/internal';
import type { Flood, FloodCounts } from './flood.ts';

const SERVICE: string = '127.0.0.1';
const FLOWS: number = 1000;
const HEADER_BYTES: number = 8;
const BURST_PACKETS: number = 512;
const WINDOW_PACKETS: number = 1500;
/** Then the packets in flight count as lost, and make room for others. */
const STALL_MS: number = 200;

const { address, port, tenant, payloadBytes, packetsPerSecond, seconds }: Flood = JSON.parse(process.argv[1]);

function datagram(flow: number): DataView {
  const ends = { src: '10.0.0.2', srcPort: 10_000 + flow, dst: '192.0.2.1', dstPort: 9 };
  const frame = buildFrame({ ...ends, protocol: 'udp', payload: new Uint8Array(payloadBytes) });
  return new DataView(Uint8Array.of(0x08, 0, 0, 0, tenant >> 16, tenant >> 8, tenant, 0, ...frame).buffer);
}

const counts: FloodCounts = { sent: 0, returned: 0 };
let heardMs: number = performance.now();
let givenUp: number = 0;

function receive(batch: LiveBatch): void {
  counts.returned += batch.count;
  heardMs = performance.now();
  tunnel.recycle(batch);
}

function due(elapsedMs: number): number {
  if (packetsPerSecond !== undefined) return Math.floor((packetsPerSecond * elapsedMs) / 1000) - counts.sent;
  if (performance.now() - heardMs > STALL_MS) {
    givenUp = counts.sent - counts.returned;
    heardMs = performance.now();
  }
  return WINDOW_PACKETS - Math.max(0, counts.sent - counts.returned - givenUp);
}

const tunnel: TunnelPort = new TunnelPort(
  { kind: 'vxlan', address, port, peers: [SERVICE], mode: 'inline' },
  { receive, warn: console.error },
  await loadLibc(),
);
const datagrams: DataView[] = Array.from({ length: FLOWS }, (_, flow) => datagram(flow));
const way: Parameters<TunnelPort['sendDatagram']>[0] = {
  peer: tunnel.peerOf(SERVICE) as Peer,
  sourcePort: port,
  outerEcn: 0,
  linkType: LinkType.ethernet,
};
const startMs: number = performance.now();
for (let elapsedMs = 0; elapsedMs < seconds * 1000; elapsedMs = performance.now() - startMs) {
  const packets = due(elapsedMs);
  for (let left = Math.min(packets, BURST_PACKETS); left > 0; left--) {
    const next = datagrams[counts.sent++ % FLOWS];
    tunnel.sendDatagram(way, next, 0, HEADER_BYTES, next.byteLength);
  }
  tunnel.flush();
  await (packets > BURST_PACKETS ? yieldToIo() : sleep(1));
}
const { sendFailed, sendQueueFull }: Record<string, number> = tunnel.discards();
await tunnel.close();
console.log(JSON.stringify({ ...counts, sent: counts.sent - sendFailed - sendQueueFull }));
