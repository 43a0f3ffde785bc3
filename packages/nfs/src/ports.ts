import { Protocol } from '@snf/runtime';

export type PortRanges = readonly (readonly [first: number, last: number])[];

/** An ICMP query's identifier stands in its key as a port, but is none. */
export function hasPorts(protocol: number): boolean {
  const { tcp, udp, sctp, dccp, udplite } = Protocol;
  return protocol === tcp || protocol === udp || protocol === sctp || protocol === dccp || protocol === udplite;
}

export function isInRanges(ranges: PortRanges, port: number): boolean {
  for (const range of ranges) if (port >= range[0] && port <= range[1]) return true;
  return false;
}
