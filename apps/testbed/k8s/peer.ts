import { createSocket, type Socket } from 'node:dgram';
import { buildFrame } from '@snf/packet';

const ADDRESS: string = '10.88.0.1';
const PORT: number = 4789;
const VXLAN_HEADER: Uint8Array = Uint8Array.of(0x08, 0, 0, 0, 0, 0, 1, 0);
const IP_AT: number = VXLAN_HEADER.length + 14;
const UDP_AT: number = IP_AT + 20;
const TICK_MS: number = 5;
export const FLOWS: number = 40;

/** A VXLAN peer that sends UDP flows through nat and count, and checks each packet that comes back. */
export class Peer {
  sent: number = 0;
  returned: number = 0;
  /** Packets whose public address, port or count does not follow from their flow's last. */
  readonly faults: string[] = [];
  readonly flows: Map<number, { source: string; count: number; atMs: number }> = new Map();
  longestGapMs: number = 0;
  /** A controller that crashes takes along packets that were counted. */
  maySkip: boolean = false;
  /** That of the last packet. */
  ttl: number = 0;
  target: string = '';
  packetsPerSecond: number = 0;
  private readonly socket: Socket = createSocket({ type: 'udp4', recvBufferSize: 4 << 20 });
  private readonly timer: NodeJS.Timeout = setInterval(() => this.tick(), TICK_MS);
  private due: number = 0;
  private returnedMs: number = 0;

  constructor() {
    this.socket.on('message', (bytes) => this.check(bytes)).bind(PORT, ADDRESS);
  }

  close(): void {
    clearInterval(this.timer);
    this.socket.close();
  }

  private tick(): void {
    for (this.due += (this.packetsPerSecond * TICK_MS) / 1000; this.due >= 1; this.due--) {
      const flow = this.sent++ % FLOWS;
      const ends = { src: '10.0.0.2', srcPort: 10_000 + flow, dst: '192.0.2.1', dstPort: 9 };
      const frame = buildFrame({ ...ends, payload: new Uint8Array(1000).fill(flow) });
      this.socket.send([VXLAN_HEADER, frame], PORT, this.target);
    }
  }

  private check(bytes: Buffer): void {
    const atMs = performance.now();
    const flow = bytes[UDP_AT + 8];
    const source = `${bytes.subarray(IP_AT + 12, IP_AT + 16).join('.')}:${bytes.readUInt16BE(UDP_AT)}`;
    const count = bytes.readUInt16BE(UDP_AT + 2);
    const last = this.flows.get(flow) ?? { source, count: 0 };
    const follows = this.maySkip ? count > last.count : count === ((last.count + 1) & 0xffff);
    if (!source.startsWith('203.0.113.1:') || source !== last.source || !follows)
      this.faults.push(`flow ${flow}: ${last.source} #${last.count}, then ${source} #${count}`);
    this.flows.set(flow, { source, count, atMs });
    this.longestGapMs = Math.max(this.longestGapMs, atMs - this.returnedMs);
    this.returnedMs = atMs;
    this.ttl = bytes[IP_AT + 8];
    this.returned++;
  }
}
