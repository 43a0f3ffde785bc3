import { finalDestinationOf, isUnicast, mayBeIcmpError, quoteOf, sequenceAfter } from './answer-parts.ts';
import { buildIpPacket } from './build-ip-packet.ts';
import { IcmpType, Icmpv6Type, Protocol, TcpFlag } from './constants.ts';
import { transportProtocolOf } from './edit-payload.ts';
import { isForLinkGroup } from './link-header.ts';
import type { PacketView } from './packet-view.ts';
import type { Address } from './types.ts';

interface Unreachable {
  readonly type: number;
  readonly portCode: number;
  readonly prohibitedCode: number;
  readonly tos: number;
}

const UNREACHABLE: Readonly<Record<4 | 6, Unreachable>> = {
  // RFC 1812 4.3.2.5 gives errors the precedence of internetwork control.
  4: { type: IcmpType.unreachable, portCode: 3, prohibitedCode: 13, tos: 0xc0 },
  6: { type: Icmpv6Type.unreachable, portCode: 4, prohibitedCode: 1, tos: 0 },
};
const TCP_FLAGS_AT: number = 13;

/** The IP packet that tells a sender that its packet was refused, unless none may be sent. */
export function buildRejection(packet: PacketView): Uint8Array | undefined {
  const src = finalDestinationOf(packet);
  const dst = packet.srcAddress;
  const isForOneHost = !isForLinkGroup(packet) && isUnicast(packet.dstAddress) && isUnicast(src);
  if (!isForOneHost || !namesOneHost(dst, src) || !mayBeAnswered(packet)) return undefined;
  if (packet.protocol === Protocol.tcp) return buildReset(packet, src, dst);
  const { type, portCode, prohibitedCode, tos } = UNREACHABLE[packet.version];
  return buildIpPacket({
    src,
    dst,
    tos,
    ipId: packet.ipId,
    protocol: 'icmp',
    icmpType: type,
    icmpCode: packet.protocol === Protocol.udp ? portCode : prohibitedCode,
    payload: quoteOf(packet, packet.capturedEndAt),
  });
}

/** RFC 9293 3.10.7.1. */
function buildReset(packet: PacketView, src: Address, dst: Address): Uint8Array {
  const hasAck = (packet.tcpFlags & TcpFlag.ack) !== 0;
  return buildIpPacket({
    src,
    dst,
    ipId: packet.ipId,
    protocol: 'tcp',
    srcPort: packet.dstPort,
    dstPort: packet.srcPort,
    tcpFlags: hasAck ? TcpFlag.rst : TcpFlag.rst | TcpFlag.ack,
    tcpSeq: hasAck ? packet.tcpAck : 0,
    tcpAck: hasAck ? 0 : sequenceAfter(packet),
    tcpWindow: 0,
  });
}

/** RFC 1122 3.2.2. A loopback address does name one host in traffic that never left it. */
function namesOneHost(source: Address, destination: Address): boolean {
  if (!isUnicast(source) || (isLoopback(source) && !isLoopback(destination))) return false;
  return typeof source === 'bigint' || (source >>> 24 !== 0 && source >>> 28 !== 0xf);
}

function isLoopback(address: Address): boolean {
  return typeof address === 'bigint' ? address === 1n : address >>> 24 === 127;
}

/** A packet that is cut before it shows what it is may be a RST or an error, and so gets no answer. */
function mayBeAnswered(packet: PacketView): boolean {
  if (packet.fragmentOffset !== 0 || mayBeIcmpError(packet)) return false;
  const { bytes, transportAt, headersEndAt } = packet;
  const protocol = transportProtocolOf(packet);
  if (protocol === Protocol.icmpv6) return bytes[transportAt] !== Icmpv6Type.redirect;
  if (protocol !== Protocol.tcp) return true;
  return transportAt + TCP_FLAGS_AT < headersEndAt && (bytes[transportAt + TCP_FLAGS_AT] & TcpFlag.rst) === 0;
}
