import { type Address, type Packet, Protocol } from '@snf/runtime';
import type { Datagram } from '../rules/rule.ts';

const ROUTER_ADVERTISEMENT: number = 9;
const TIMESTAMP: number = 13;
const TIMESTAMP_REPLY: number = 14;
const TIMESTAMPS_BYTES: number = 12;
const IPV4_HEADER_BYTES: number = 20;
const IPV6_HEADER_BYTES: number = 40;
const IPV4_HEADER: Uint8Array = new Uint8Array(60);
const IPV4_VIEW: DataView = new DataView(IPV4_HEADER.buffer);

/** Suricata counts an ICMP message's router addresses or timestamps as header, if they are all there. */
function icmpExtraBytes(packet: Datagram): number {
  if (packet.protocol !== Protocol.icmp) return 0;
  const { icmpType, ipPayload, payloadLength } = packet;
  let sizeBytes = 0;
  if (icmpType === ROUTER_ADVERTISEMENT) sizeBytes = 4 * ipPayload[4] * ipPayload[5];
  else if (icmpType === TIMESTAMP || icmpType === TIMESTAMP_REPLY) sizeBytes = TIMESTAMPS_BYTES;
  return sizeBytes <= payloadLength ? sizeBytes : 0;
}

export function transportHeader(packet: Datagram): Uint8Array {
  const { ipPayload, protocol } = packet;
  return ipPayload.subarray(0, protocol === Protocol.tcp ? (ipPayload[12] >> 4) * 4 : 8 + icmpExtraBytes(packet));
}

/** The length on the wire of what follows `transportHeader`. */
export function payloadSizeBytes(packet: Datagram): number {
  return packet.payloadLength - icmpExtraBytes(packet);
}

export function payloadOf(packet: Datagram): Uint8Array | undefined {
  if (packet.isFragment) return undefined;
  const extraBytes = icmpExtraBytes(packet);
  if (packet.payloadLength === extraBytes) return undefined;
  return extraBytes === 0 ? packet.payload : packet.payload.subarray(extraBytes);
}

/** Written from the packet's fields, so its checksum is always right. Valid until the next call. */
export function ipv4Header(packet: Datagram): Uint8Array | undefined {
  const { srcAddress, dstAddress } = packet;
  if (typeof srcAddress !== 'number' || typeof dstAddress !== 'number') return undefined;
  const { ipOptions } = packet;
  const sizeBytes = IPV4_HEADER_BYTES + ipOptions.length;
  IPV4_HEADER[0] = 0x40 | (sizeBytes >> 2);
  IPV4_HEADER[1] = packet.tos;
  IPV4_VIEW.setUint16(2, packet.ipLength);
  IPV4_VIEW.setUint16(4, packet.ipId);
  IPV4_VIEW.setUint16(6, (packet.ipFlags << 13) | (packet.fragmentOffset >> 3));
  IPV4_VIEW.setUint32(8, (packet.ttl << 24) | (packet.protocol << 16));
  IPV4_VIEW.setUint32(12, srcAddress);
  IPV4_VIEW.setUint32(16, dstAddress);
  IPV4_HEADER.set(ipOptions, IPV4_HEADER_BYTES);
  let sum = 0;
  for (let at = 0; at < sizeBytes; at += 2) sum += IPV4_VIEW.getUint16(at);
  IPV4_VIEW.setUint16(10, ~(sum % 0xffff || 0xffff));
  return IPV4_HEADER.subarray(0, sizeBytes);
}

/** The IP header as it came, with its options or extension headers. A reassembled datagram has none. */
export function wireHeader(packet: Datagram & Partial<Pick<Packet, 'ipPacket'>>): Uint8Array | undefined {
  return packet.ipPacket?.subarray(
    0,
    (packet.ipVersion === 4 ? IPV4_HEADER_BYTES : IPV6_HEADER_BYTES) + packet.ipOptions.length,
  );
}

export function addressBytes(address: Address): Uint8Array {
  const length = typeof address === 'number' ? 4 : 16;
  return Uint8Array.from({ length }, (_, at) => Number((BigInt(address) >> BigInt(8 * (length - 1 - at))) & 0xffn));
}
