import { buildFrame, type FrameSpec, LinkType } from '@snf/packet';
import { type Batch, Inbox } from './batch.ts';
import type { LiveBatch, Port, PortListener } from './port.ts';

/** Places in an Ethernet frame with IPv4. */
enum At {
  ip = 14,
  protocol = 23,
  addresses = 26,
  transport = 34,
}

const ICMP: number = 1;
const ECHO_REPLY: number = 0;
const NO_ROUTE: Uint8Array = new Uint8Array(1);
const PROTOCOLS: readonly FrameSpec['protocol'][] = ['icmp', 'udp', 'tcp'];
const FLOWS: number = 48;

function requestOf(flow: number): Uint8Array {
  const ends = { src: '198.51.100.1', dst: '198.51.100.2', srcPort: 40_000 + flow, dstPort: 7, icmpId: flow };
  return buildFrame({ ...ends, protocol: PROTOCOLS[flow % PROTOCOLS.length], payload: new Uint8Array(56) });
}

function swap(frame: Uint8Array, at: number, length: number): void {
  const first = frame.slice(at, at + length);
  frame.copyWithin(at, at + length, at + 2 * length).set(first, at + length);
}

/** An echo's checksum is left wrong, since nothing checks it. */
function turnRound(frame: Uint8Array): Uint8Array {
  swap(frame, At.addresses, 4);
  if (frame[At.protocol] === ICMP) frame[At.transport] = ECHO_REPLY;
  else swap(frame, At.transport, 2);
  return frame;
}

/** A port on no network, for a rehearsal: it makes up lone requests, and answers each as it was released. */
export class EchoPort implements Port {
  readonly namesTenants: boolean = false;
  private readonly inbox: Inbox;
  private readonly requests: readonly Uint8Array[] = Array.from({ length: FLOWS }, (_, flow) => requestOf(flow));
  private readonly linkType: number;
  private readonly onRelease: () => void;
  private next: number = 0;
  private reply: Uint8Array | undefined = undefined;

  /** Its frames have a link header if the real port's do. */
  constructor(listener: PortListener, hasLinkHeader: boolean, onRelease: () => void) {
    this.inbox = new Inbox(listener);
    this.linkType = hasLinkHeader ? LinkType.ethernet : LinkType.raw;
    this.onRelease = onRelease;
  }

  /** Hands the listener one packet. */
  receive(): void {
    const { inbox, requests, linkType } = this;
    const frame = this.reply ?? requests[this.next++ % FLOWS];
    inbox.slab.bytes.set(frame);
    inbox.keep(linkType === LinkType.raw ? At.ip : 0, frame.length, linkType);
    inbox.deliver();
  }

  release({ bytes, offsets, capturedLengths }: LiveBatch): void {
    this.reply = this.reply === undefined ? turnRound(bytes.slice(0, offsets[0] + capturedLengths[0])) : undefined;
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
