import { Protocol } from '@snf/runtime';
import { isAppBuffer } from '../rules/buffer-names.ts';
import type { Datagram, Inspection } from '../rules/rule.ts';
import { addressBytes, ipv4Header, payloadOf, transportHeader, wireHeader } from './headers.ts';
import type { Matcher } from './matcher.ts';
import { isSctp, sctpUserData } from './sctp.ts';

export type PacketBufferName =
  | 'payload'
  | 'ipv4.hdr'
  | 'tcp.hdr'
  | 'udp.hdr'
  | 'icmpv4.hdr'
  | 'icmpv6.hdr'
  | 'ipv6.hdr'
  | 'sctp.hdr'
  | 'sctp.chunk_data'
  | 'ip.src'
  | 'ip.dst';

interface BufferKind {
  /** After one of these, content, pcre and the byte keywords inspect this buffer. */
  readonly keywords: readonly string[];
  /** Undefined when the packet has no such buffer. */
  read(packet: Datagram): Uint8Array | undefined;
  /** Given if a packet can have several, of which `read` gives the first. */
  readAll?(packet: Datagram): Uint8Array[];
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
  'sctp.chunk_data': {
    keywords: ['sctp.chunk_data'],
    read: (packet) => sctpUserData(packet)[0],
    readAll: sctpUserData,
  },
  'ip.src': { keywords: ['ip.src'], read: (packet) => addressBytes(packet.srcAddress) },
  'ip.dst': { keywords: ['ip.dst'], read: (packet) => addressBytes(packet.dstAddress) },
};

/** Runs an inspection on the packet's buffer. A packet has none of an application's. */
export function inspectPacket(matcher: Matcher, inspection: Inspection, packet: Datagram): boolean {
  const { buffer } = inspection;
  if (isAppBuffer(buffer)) return false;
  const all = BUFFERS[buffer].readAll?.(packet);
  if (all === undefined || all.length === 0) return matcher.inspect(inspection, BUFFERS[buffer].read(packet));
  return all.some((bytes) => matcher.inspect(inspection, bytes));
}
