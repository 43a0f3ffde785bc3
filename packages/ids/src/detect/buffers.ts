import { Protocol } from '@snf/runtime';
import { isAppBuffer } from '../rules/buffer-names.ts';
import type { BufferName, Datagram } from '../rules/rule.ts';
import { addressBytes, ipv4Header, payloadOf, transportHeader, wireHeader } from './headers.ts';
import { isSctp } from './sctp.ts';

export type PacketBufferName =
  | 'payload'
  | 'ipv4.hdr'
  | 'tcp.hdr'
  | 'udp.hdr'
  | 'icmpv4.hdr'
  | 'icmpv6.hdr'
  | 'ipv6.hdr'
  | 'sctp.hdr'
  | 'ip.src'
  | 'ip.dst';

interface BufferKind {
  /** After one of these, content, pcre and the byte keywords inspect this buffer. */
  readonly keywords: readonly string[];
  /** Undefined when the packet has no such buffer. */
  read(packet: Datagram): Uint8Array | undefined;
}

function headerBuffer(keyword: string, protocol: number): BufferKind {
  return {
    keywords: [keyword],
    read: (packet) => (packet.protocol === protocol && !packet.isFragment ? transportHeader(packet) : undefined),
  };
}

/** Everything that a rule can inspect. A new buffer needs only an entry here. */
export const BUFFERS: Readonly<Record<PacketBufferName, BufferKind>> = {
  payload: { keywords: ['pkt_data', 'raw_data'], read: payloadOf },
  'ipv4.hdr': { keywords: ['ipv4.hdr'], read: ipv4Header },
  'tcp.hdr': headerBuffer('tcp.hdr', Protocol.tcp),
  'udp.hdr': headerBuffer('udp.hdr', Protocol.udp),
  'icmpv4.hdr': headerBuffer('icmpv4.hdr', Protocol.icmp),
  'icmpv6.hdr': headerBuffer('icmpv6.hdr', Protocol.icmpv6),
  'ipv6.hdr': { keywords: ['ipv6.hdr'], read: (packet) => (packet.ipVersion === 6 ? wireHeader(packet) : undefined) },
  'sctp.hdr': { keywords: ['sctp.hdr'], read: (packet) => (isSctp(packet) ? packet.ipPayload : undefined) },
  'ip.src': { keywords: ['ip.src'], read: (packet) => addressBytes(packet.srcAddress) },
  'ip.dst': { keywords: ['ip.dst'], read: (packet) => addressBytes(packet.dstAddress) },
};

/** Undefined when the packet has no such buffer, as for all those of applications. */
export function packetBuffer(name: BufferName, packet: Datagram): Uint8Array | undefined {
  return isAppBuffer(name) ? undefined : BUFFERS[name].read(packet);
}
