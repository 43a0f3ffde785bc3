import { Protocol } from '@snf/runtime';
import { addressBytes, wireHeader } from '../detect/headers.ts';
import { perPacket } from './packet-keywords.ts';
import type { Datagram, Keyword } from './rule.ts';
import { malformed, quote } from './skip.ts';

/** Undefined if the packet has no checksum that can be checked. */
type Check = (packet: Datagram) => boolean | undefined;

function addsUp(parts: readonly Uint8Array[], more: number): boolean {
  const sumOf = (bytes: Uint8Array): number => bytes.reduce((sum, byte, at) => sum + (at % 2 ? byte : byte * 256), 0);
  return parts.reduce((sum, part) => sum + sumOf(part), more) % 0xffff === 0;
}

function ipv4(packet: Datagram): boolean | undefined {
  const header = packet.ipVersion === 4 ? wireHeader(packet) : undefined;
  return header && addsUp([header], 0);
}

function transport(ipVersion: 4 | 6, protocol: number): Check {
  return (packet) => {
    if (packet.ipVersion !== ipVersion || packet.protocol !== protocol || packet.isFragment) return undefined;
    const { ipPayload, srcAddress, dstAddress } = packet;
    if (ipPayload.length < 8 || packet.payload.length < packet.payloadLength) return undefined;
    if (protocol === Protocol.icmp) return addsUp([ipPayload], 0);
    // Over IPv4, UDP may go without.
    if (protocol === Protocol.udp && ipVersion === 4 && ipPayload[6] === 0 && ipPayload[7] === 0) return true;
    return addsUp([addressBytes(srcAddress), addressBytes(dstAddress), ipPayload], protocol + ipPayload.length);
  };
}

function checksum(check: Check): Keyword {
  return perPacket(
    () => true,
    (value) => {
      if (value !== 'valid' && value !== 'invalid') malformed(`${quote(value)} is not valid or invalid`);
      return (packet) => check(packet) === (value === 'valid');
    },
  );
}

export const CHECKSUM_KEYWORDS: Readonly<Record<string, Keyword>> = {
  'ipv4-csum': checksum(ipv4),
  'tcpv4-csum': checksum(transport(4, Protocol.tcp)),
  'tcpv6-csum': checksum(transport(6, Protocol.tcp)),
  'udpv4-csum': checksum(transport(4, Protocol.udp)),
  'udpv6-csum': checksum(transport(6, Protocol.udp)),
  'icmpv4-csum': checksum(transport(4, Protocol.icmp)),
  'icmpv6-csum': checksum(transport(6, Protocol.icmpv6)),
};
