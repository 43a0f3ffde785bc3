import { type FlowKey, type Packet, Protocol } from '@snf/runtime';
import type { Side } from './state.ts';

/** What is read of a packet. A reassembled datagram has the same. */
export type Datagram = Readonly<
  Pick<
    Packet,
    | `${'src' | 'dst'}${'Address' | 'Port'}`
    | `ip${'Version' | 'Length' | 'Id' | 'Flags' | 'Options' | 'Payload'}`
    | `tcp${'Flags' | 'Seq' | 'Ack' | 'Window'}`
    | `icmp${'Type' | 'Code' | 'Id' | 'Seq'}`
    | 'protocol'
    | 'ttl'
    | 'tos'
    | 'fragmentOffset'
    | 'isFragment'
    | 'payload'
    | 'payloadLength'
  >
>;

export const IPV4_HEADER_BYTES: number = 20;
export const IPV6_HEADER_BYTES: number = 40;
const NO_BYTES: Uint8Array = new Uint8Array(0);
const IPV6_EXTENSIONS: readonly number[] = [0, 43, 51, 60];
const AUTHENTICATION: number = 51;

/** Stands for the sender of stream bytes whose packet is gone: it has addresses and ports only. */
export function senderOf(key: FlowKey, side: Side): Datagram {
  return {
    protocol: key.protocol,
    ipVersion: typeof key.srcAddress === 'number' ? 4 : 6,
    srcAddress: side === 0 ? key.srcAddress : key.dstAddress,
    srcPort: side === 0 ? key.srcPort : key.dstPort,
    dstAddress: side === 0 ? key.dstAddress : key.srcAddress,
    dstPort: side === 0 ? key.dstPort : key.srcPort,
    isFragment: false,
    ipOptions: NO_BYTES,
    ipPayload: NO_BYTES,
    payload: NO_BYTES,
    ipLength: 0,
    ttl: 0,
    tos: 0,
    ipId: 0,
    ipFlags: 0,
    fragmentOffset: 0,
    tcpFlags: 0,
    tcpSeq: 0,
    tcpAck: 0,
    tcpWindow: 0,
    icmpType: 0,
    icmpCode: 0,
    icmpId: 0,
    icmpSeq: 0,
    payloadLength: 0,
  };
}

/** The header that the fragmented part of a datagram starts with. */
export function fragmentedProtocol(fragment: Datagram): number {
  if (fragment.ipVersion === 4) return fragment.protocol;
  const { ipOptions } = fragment;
  return ipOptions[ipOptions.length - 8] ?? fragment.protocol;
}

/** Reads reassembled bytes. Fields that they are too short for are 0. */
export function wholeDatagram(last: Datagram, firstProtocol: number, bytes: Uint8Array): Datagram {
  const { ipVersion, srcAddress, dstAddress, ttl, tos, ipId, ipOptions } = last;
  let protocol = firstProtocol;
  let ipPayload = bytes;
  while (ipVersion === 6 && IPV6_EXTENSIONS.includes(protocol) && ipPayload.length >= 8) {
    const size = protocol === AUTHENTICATION ? (ipPayload[1] + 2) * 4 : (ipPayload[1] + 1) * 8;
    protocol = ipPayload[0];
    ipPayload = ipPayload.subarray(size);
  }
  const u16 = (at: number): number => (ipPayload[at] << 8) | ipPayload[at + 1];
  const u32 = (at: number): number => u16(at) * 65_536 + u16(at + 2);
  const isTcp = protocol === Protocol.tcp;
  const isUdp = protocol === Protocol.udp;
  const isIcmp = protocol === Protocol.icmp || protocol === Protocol.icmpv6;
  const otherBytes = isUdp || isIcmp ? 8 : protocol === Protocol.sctp ? 12 : 0;
  const headerBytes = isTcp ? Math.max(20, (ipPayload[12] >> 4) * 4) : otherBytes;
  const payload = ipPayload.subarray(headerBytes, isUdp && u16(4) >= 8 ? u16(4) : undefined);
  const ipLength = (ipVersion === 4 ? IPV4_HEADER_BYTES : IPV6_HEADER_BYTES) + ipOptions.length + bytes.length;
  const [srcPort, dstPort] = headerBytes > 0 && !isIcmp ? [u16(0), u16(2)] : [0, 0];
  return {
    ...senderOf({ protocol, srcAddress, srcPort, dstAddress, dstPort }, 0),
    ...{ ipLength, ttl, tos, ipId, ipOptions, ipPayload, payload, payloadLength: payload.length },
    ...(isTcp && { tcpSeq: u32(4), tcpAck: u32(8), tcpFlags: u16(12) & 0xff, tcpWindow: u16(14) }),
    ...(isIcmp && { icmpType: u16(0) >> 8, icmpCode: u16(0) & 0xff, icmpId: u16(4), icmpSeq: u16(6) }),
  };
}
