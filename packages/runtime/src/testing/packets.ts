import { buildFrame, type FrameSpec } from '@snf/packet';

/** `payload` (text or bytes), `tcpFlags` (default ACK), `tcpSeq`, `icmpType` (default an echo request), `ttl` and so on. */
export type PacketFields = Omit<FrameSpec, 'src' | 'dst' | 'protocol' | 'srcPort' | 'dstPort'>;

function splitEndpoint(endpoint: string): [address: string, port: number] {
  const match = /^(?:\[(.+)\]|([^:]+)):(\d+)$/.exec(endpoint);
  if (!match) throw new Error(`"${endpoint}" is not an address and port such as 10.0.0.1:80 or [2001:db8::1]:80`);
  return [match[1] ?? match[2], Number(match[3])];
}

function withPorts(protocol: 'tcp' | 'udp', from: string, to: string, fields: PacketFields): Uint8Array {
  const [src, srcPort] = splitEndpoint(from);
  const [dst, dstPort] = splitEndpoint(to);
  return buildFrame({ ...fields, protocol, src, srcPort, dst, dstPort });
}

/** An Ethernet frame between ends such as `10.0.0.1:40000` and `[2001:db8::1]:80`. */
export function tcp(from: string, to: string, fields: PacketFields = {}): Uint8Array {
  return withPorts('tcp', from, to, fields);
}

/** An Ethernet frame between ends such as `10.0.0.1:40000` and `[2001:db8::1]:53`. */
export function udp(from: string, to: string, fields: PacketFields = {}): Uint8Array {
  return withPorts('udp', from, to, fields);
}

/** An Ethernet frame between two addresses. Between IPv6 addresses it is ICMPv6. */
export function icmp(from: string, to: string, fields: PacketFields = {}): Uint8Array {
  return buildFrame({ ...fields, protocol: 'icmp', src: from, dst: to });
}
