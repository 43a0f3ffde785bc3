import type { Header } from '../rules/header.ts';
import type { Datagram } from '../rules/rule.ts';

const PORTS: number = 65_536;
const IPV4_END: number = 2 ** 32;
const IPV6_END: bigint = 1n << 128n;

function innerBounds<Bound extends number | bigint>(bounds: readonly Bound[], end: Bound): Bound[] {
  return [...new Set(bounds)].filter((bound) => bound > 0 && bound < end).sort((a, b) => (a < b ? -1 : 1));
}

function rankOf<Bound extends number | bigint>(bounds: ArrayLike<Bound>, value: Bound): number {
  let low = 0;
  for (let high = bounds.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (bounds[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Numbers addresses and ports so that the headers cannot tell those of one number apart. */
export class PacketKinds {
  private readonly ipv4: Float64Array;
  private readonly ipv6: readonly bigint[];
  private readonly portKinds: Uint16Array = new Uint16Array(PORTS);
  private readonly portKindCount: number;

  constructor(headers: readonly Header[]) {
    const ends = headers.flatMap(({ ends }) => ends);
    this.ipv4 = Float64Array.from(
      innerBounds(
        ends.flatMap(({ ipv4 }) => ipv4),
        IPV4_END,
      ),
    );
    this.ipv6 = innerBounds(
      ends.flatMap(({ ipv6 }) => ipv6),
      IPV6_END,
    );
    const ports = innerBounds(
      ends.flatMap(({ ports }) => ports),
      PORTS,
    );
    for (const [index, port] of ports.entries()) this.portKinds.fill(index + 1, port, ports[index + 1]);
    this.portKindCount = ports.length + 1;
  }

  ofHosts(packet: Datagram): number {
    const { ipv4, ipv6 } = this;
    if (packet.ipVersion === 4) {
      if (ipv4.length === 0) return 0;
      return (
        2 * (rankOf(ipv4, packet.srcAddress as number) * (ipv4.length + 1) + rankOf(ipv4, packet.dstAddress as number))
      );
    }
    if (ipv6.length === 0) return 1;
    return (
      2 * (rankOf(ipv6, packet.srcAddress as bigint) * (ipv6.length + 1) + rankOf(ipv6, packet.dstAddress as bigint)) +
      1
    );
  }

  ofPorts(packet: Datagram): number {
    const { portKinds, portKindCount } = this;
    return portKindCount === 1 ? 0 : portKinds[packet.srcPort] * portKindCount + portKinds[packet.dstPort];
  }
}
