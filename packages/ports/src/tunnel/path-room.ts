import { RecentMtu } from '../mtu.ts';
import type { Peer } from '../peers.ts';
import type { Tunnel } from '../port.ts';
import type { Transport } from '../transport.ts';

/** With UDP's header. */
enum OuterBytes {
  ipv4 = 28,
  ipv6 = 48,
}

/** The largest packet that Gateway Load Balancer carries. */
const GWLB_MTU: number = 8500;

/** How much fits the path back to each peer. */
export class PathRoom {
  private readonly transport: Transport;
  private readonly mostBytes: number;
  private readonly mtus: WeakMap<Peer, RecentMtu> = new WeakMap();

  constructor({ mode }: Tunnel, transport: Transport) {
    this.transport = transport;
    this.mostBytes = mode === 'gwlb' ? GWLB_MTU : Infinity;
  }

  /** The longest frame that reaches the peer without fragments. */
  to(peer: Peer, headerBytes: number): number {
    const mtu = this.mtus.get(peer) ?? new RecentMtu(() => this.transport.mtuTo(peer));
    this.mtus.set(peer, mtu);
    return Math.min(mtu.bytes - (peer.isIpv4 ? OuterBytes.ipv4 : OuterBytes.ipv6) - headerBytes, this.mostBytes);
  }
}
