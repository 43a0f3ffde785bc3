import { formatAddress, parseAddress, writeIpv6 } from './address.ts';
import { payloadBytes, viewOf } from './bytes.ts';
import { optionalField as field, show } from './check-field.ts';
import { writeIpv4Checksum, writeTransportChecksum } from './compute-checksums.ts';
import { IcmpType, Icmpv6Type, Protocol, TcpFlag } from './constants.ts';
import { fixedHeaderBytes, maxIpLength } from './ip-length.ts';
import { copyIpPacket, parseBare } from './made-packets.ts';
import { PacketView } from './packet-view.ts';
import type { Address } from './types.ts';

export interface IpPacketSpec {
  /** As text or as a number, like `srcIp` and `srcAddress`. */
  readonly src: string | Address;
  readonly dst: string | Address;
  /**
   * Default `'udp'`. Between IPv6 addresses `'icmp'` is ICMPv6. Each name gets a header, and so do the numbers of TCP,
   * UDP, SCTP and ICMP. With any other number, the payload follows the IP header.
   */
  readonly protocol?: 'tcp' | 'udp' | 'icmp' | 'sctp' | 'dccp' | 'udplite' | number | undefined;
  /** Both default to 0. */
  readonly srcPort?: number | undefined;
  readonly dstPort?: number | undefined;
  /** Text is written as UTF-8. */
  readonly payload?: Uint8Array | string | undefined;
  /** Default ACK. */
  readonly tcpFlags?: number | undefined;
  readonly tcpSeq?: number | undefined;
  readonly tcpAck?: number | undefined;
  /** Default 65,535. */
  readonly tcpWindow?: number | undefined;
  /** Default an echo request. */
  readonly icmpType?: number | undefined;
  readonly icmpCode?: number | undefined;
  readonly icmpId?: number | undefined;
  readonly icmpSeq?: number | undefined;
  /** Default 64. */
  readonly ttl?: number | undefined;
  readonly tos?: number | undefined;
  /** IPv4 only. */
  readonly ipId?: number | undefined;
}

const DCCP_DATA_WITH_LONG_SEQUENCE: number = 5;
const HEADER_BYTES: Readonly<Record<number | string, number>> = {
  dccp: 16,
  udplite: 8,
  [Protocol.tcp]: 20,
  [Protocol.udp]: 8,
  [Protocol.sctp]: 12,
  [Protocol.icmp]: 8,
  [Protocol.icmpv6]: 8,
};
const SPARE: PacketView = new PacketView();

/** An IP packet with right checksums, and no link header. */
export function buildIpPacket(spec: IpPacketSpec): Uint8Array {
  const src = addressOf('src', spec?.src);
  const dst = addressOf('dst', spec.dst);
  if (typeof src !== typeof dst) {
    throw new Error(`${formatAddress(src)} and ${formatAddress(dst)} are of different IP versions`);
  }
  const isIpv4 = typeof src === 'number';
  const protocol = protocolOf(spec, isIpv4);
  const payload = payloadBytes(spec.payload ?? '', 'payload');
  const transportAt = fixedHeaderBytes(isIpv4);
  const payloadAt = transportAt + (HEADER_BYTES[protocol] ?? HEADER_BYTES[spec.protocol ?? protocol] ?? 0);
  const length = payloadAt + payload.length;
  if (length > maxIpLength(isIpv4)) {
    throw new RangeError(`a payload of ${payload.length} bytes does not fit an IP packet`);
  }

  const ip = new Uint8Array(length);
  const view = viewOf(ip);
  const ttl = field('ttl', spec.ttl, 8, 64);
  const tos = field('tos', spec.tos, 8);
  if (isIpv4) {
    view.setUint32(0, 0x45000000 | (tos << 16) | length);
    view.setUint16(4, field('ipId', spec.ipId, 16));
    view.setUint16(8, (ttl << 8) | protocol);
    view.setUint32(12, src);
    view.setUint32(16, Number(dst));
    writeIpv4Checksum(view, 0);
  } else {
    view.setUint16(0, 0x6000 | (tos << 4));
    view.setUint16(4, length - transportAt);
    view.setUint16(6, (protocol << 8) | ttl);
    writeIpv6(view, 8, src);
    writeIpv6(view, 24, BigInt(dst));
  }
  if (payloadAt > transportAt) writeTransport(view, transportAt, protocol, spec);
  ip.set(payload, payloadAt);
  writeTransportChecksum(parseBare(SPARE, ip));
  return ip;
}

/** A copy of a user's IP packet, with checksums of 0 filled in. An error's message starts with `what`. */
export function checkedIpPacket(given: unknown, what: string, mayBeCut: boolean): Uint8Array {
  return copyIpPacket(given, what, mayBeCut, SPARE);
}

function addressOf(name: string, given: unknown): Address {
  if (typeof given === 'string') return parseAddress(given);
  if (typeof given === 'number' && given >>> 0 === given) return given;
  if (typeof given === 'bigint' && BigInt.asUintN(128, given) === given) return given;
  throw new TypeError(`${name} must be an IP address, as text or as an unsigned number or bigint, not ${show(given)}`);
}

function protocolOf({ protocol = 'udp' }: IpPacketSpec, isIpv4: boolean): number {
  if (protocol === 'icmp') return isIpv4 ? Protocol.icmp : Protocol.icmpv6;
  const isName = typeof protocol === 'string' && Object.hasOwn(Protocol, protocol);
  return field('protocol', isName ? Protocol[protocol] : (protocol as number), 8);
}

function writeTransport(view: DataView, at: number, protocol: number, spec: IpPacketSpec): void {
  if (protocol === Protocol.icmp || protocol === Protocol.icmpv6) {
    const echoRequest = protocol === Protocol.icmp ? IcmpType.echoRequest : Icmpv6Type.echoRequest;
    view.setUint8(at, field('icmpType', spec.icmpType, 8, echoRequest));
    view.setUint8(at + 1, field('icmpCode', spec.icmpCode, 8));
    view.setUint16(at + 4, field('icmpId', spec.icmpId, 16));
    view.setUint16(at + 6, field('icmpSeq', spec.icmpSeq, 16));
    return;
  }
  view.setUint16(at, field('srcPort', spec.srcPort, 16));
  view.setUint16(at + 2, field('dstPort', spec.dstPort, 16));
  if (protocol === Protocol.udp) view.setUint16(at + 4, view.byteLength - at);
  if (protocol === Protocol.dccp) {
    view.setUint8(at + 4, HEADER_BYTES.dccp / 4);
    view.setUint8(at + 8, DCCP_DATA_WITH_LONG_SEQUENCE);
  }
  if (protocol !== Protocol.tcp) return;
  view.setUint32(at + 4, field('tcpSeq', spec.tcpSeq, 32));
  view.setUint32(at + 8, field('tcpAck', spec.tcpAck, 32));
  view.setUint16(at + 12, 0x5000 | field('tcpFlags', spec.tcpFlags, 8, TcpFlag.ack));
  view.setUint16(at + 14, field('tcpWindow', spec.tcpWindow, 16, 0xffff));
}
