import { parseAddress, writeIpv6 } from './address.ts';
import { EtherType, Protocol, TcpFlag } from './constants.ts';
import { packetOf, viewOf, writeIpv4Checksum, writeTransportChecksum } from './full-checksums.ts';

export interface FrameSpec {
  readonly src: string;
  readonly dst: string;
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
  /** Default an echo request. */
  readonly icmpType?: number | undefined;
  readonly icmpCode?: number | undefined;
  readonly icmpId?: number | undefined;
  readonly icmpSeq?: number | undefined;
  /** Default 64. */
  readonly ttl?: number | undefined;
  /** IPv4 only. */
  readonly ipId?: number | undefined;
  /** Outermost first. */
  readonly vlanIds?: readonly number[] | undefined;
}

const MAC_ADDRESSES: readonly number[] = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1];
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

function field(name: string, value: number | undefined, bits: number, fallback: number = 0): number {
  if (value === undefined) return fallback;
  if (Number.isInteger(value) && value >= 0 && value < 2 ** bits) return value;
  throw new RangeError(`${name} must be a whole number from 0 to ${2 ** bits - 1}, not ${value}`);
}

function protocolOf({ protocol = 'udp' }: FrameSpec, isIpv4: boolean): number {
  if (protocol === 'icmp') return isIpv4 ? Protocol.icmp : Protocol.icmpv6;
  const isName = typeof protocol === 'string' && Object.hasOwn(Protocol, protocol);
  return field('protocol', isName ? Protocol[protocol] : (protocol as number), 8);
}

function writeTransport(view: DataView, at: number, protocol: number, spec: FrameSpec): void {
  if (protocol === Protocol.icmp || protocol === Protocol.icmpv6) {
    view.setUint8(at, field('icmpType', spec.icmpType, 8, protocol === Protocol.icmp ? 8 : 128));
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
  view.setUint16(at + 14, 0xffff);
}

/** An Ethernet frame with right checksums, and neither padding nor an FCS. */
export function buildFrame(spec: FrameSpec): Uint8Array {
  const src = parseAddress(spec.src);
  const dst = parseAddress(spec.dst);
  if (typeof src !== typeof dst) throw new Error(`${spec.src} and ${spec.dst} are of different IP versions`);
  const isIpv4 = typeof src === 'number';
  const protocol = protocolOf(spec, isIpv4);
  const payload = typeof spec.payload === 'string' ? new TextEncoder().encode(spec.payload) : (spec.payload ?? []);
  const vlanIds = spec.vlanIds ?? [];
  const ipAt = 14 + 4 * vlanIds.length;
  const transportAt = ipAt + (isIpv4 ? 20 : 40);
  const payloadAt = transportAt + (HEADER_BYTES[protocol] ?? HEADER_BYTES[spec.protocol ?? protocol] ?? 0);
  const statedBytes = payloadAt + payload.length - (isIpv4 ? ipAt : transportAt);
  if (statedBytes > 0xffff) throw new RangeError(`a payload of ${payload.length} bytes does not fit an IP packet`);

  const frame = new Uint8Array(payloadAt + payload.length);
  const view = viewOf(frame);
  frame.set(MAC_ADDRESSES);
  for (const [i, id] of vlanIds.entries()) {
    view.setUint16(12 + 4 * i, i < vlanIds.length - 1 ? EtherType.serviceVlan : EtherType.vlan);
    view.setUint16(14 + 4 * i, field('a VLAN id', id, 12));
  }
  view.setUint16(ipAt - 2, isIpv4 ? EtherType.ipv4 : EtherType.ipv6);
  const ttl = field('ttl', spec.ttl, 8, 64);
  if (isIpv4) {
    view.setUint32(ipAt, 0x45000000 | statedBytes);
    view.setUint16(ipAt + 4, field('ipId', spec.ipId, 16));
    view.setUint16(ipAt + 8, (ttl << 8) | protocol);
    view.setUint32(ipAt + 12, src);
    view.setUint32(ipAt + 16, Number(dst));
    writeIpv4Checksum(view, ipAt);
  } else {
    view.setUint8(ipAt, 0x60);
    view.setUint16(ipAt + 4, statedBytes);
    view.setUint16(ipAt + 6, (protocol << 8) | ttl);
    writeIpv6(view, ipAt + 8, src);
    writeIpv6(view, ipAt + 24, BigInt(dst));
  }
  if (payloadAt > transportAt) writeTransport(view, transportAt, protocol, spec);
  frame.set(payload, payloadAt);
  const packet = packetOf(frame);
  if (packet !== undefined) writeTransportChecksum(packet);
  return frame;
}
