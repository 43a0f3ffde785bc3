import { buildFrame, type FrameSpec, LinkType } from '@snf/packet';
import { type Batch, Inbox } from './batch.ts';
import type { LiveBatch, Port, PortListener } from './port.ts';

const ETHERNET_BYTES: number = 14;
const ECHO_REPLY: number = 0;
const NO_ROUTE: Uint8Array = new Uint8Array(1);
const PROTOCOLS: readonly FrameSpec['protocol'][] = ['icmp', 'udp', 'tcp'];
const FLOWS: number = 48;

/** Requests, each followed by its reply. */
function conversations(): Uint8Array[] {
  const [client, server, payload] = ['198.51.100.1', '198.51.100.2', new Uint8Array(56)];
  return Array.from({ length: FLOWS }, (_, flow) => {
    const common = { protocol: PROTOCOLS[flow % PROTOCOLS.length], payload, icmpId: flow };
    const port = 40_000 + flow;
    return [
      buildFrame({ ...common, src: client, dst: server, srcPort: port, dstPort: 7 }),
      buildFrame({ ...common, src: server, dst: client, srcPort: 7, dstPort: port, icmpType: ECHO_REPLY }),
    ];
  }).flat();
}

/** A port on no network, for a rehearsal: it makes up lone packets, and what it is given to send goes nowhere. */
export class EchoPort implements Port {
  readonly namesTenants: boolean = false;
  private readonly inbox: Inbox;
  private readonly frames: readonly Uint8Array[] = conversations();
  private readonly linkType: number;
  private readonly onRelease: () => void;
  private next: number = 0;

  /** Its frames have a link header if the real port's do. */
  constructor(listener: PortListener, hasLinkHeader: boolean, onRelease: () => void) {
    this.inbox = new Inbox(listener);
    this.linkType = hasLinkHeader ? LinkType.ethernet : LinkType.raw;
    this.onRelease = onRelease;
  }

  /** Hands the listener one packet. */
  receive(): void {
    const { inbox, frames, linkType } = this;
    const frame = frames[this.next++ % frames.length];
    inbox.slab.bytes.set(frame);
    inbox.keep(linkType === LinkType.raw ? ETHERNET_BYTES : 0, frame.length, linkType);
    inbox.deliver();
  }

  release(): void {
    this.onRelease();
  }

  replace(): boolean {
    return false;
  }

  send(): boolean {
    return false;
  }

  routeOf(): Uint8Array {
    return NO_ROUTE;
  }

  sendOn(): boolean {
    return false;
  }

  flush(): void {}

  recycle(batch: LiveBatch): void {
    this.inbox.pool.letGo(batch as Batch);
  }

  tenantName(tenant: number): string {
    return String(tenant);
  }

  discards(): Record<string, number> {
    return {};
  }

  stopReading(): void {}

  async close(): Promise<void> {}
}
