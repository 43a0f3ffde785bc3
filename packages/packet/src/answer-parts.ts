import { readIpv6 } from './address.ts';
import { Protocol, TcpFlag } from './constants.ts';
import { transportProtocolOf } from './edit-payload.ts';
import { Offset } from './layout.ts';
import type { PacketView } from './packet-view.ts';
import { isErrorType } from './parse-transport.ts';
import type { Address } from './types.ts';

// What replies and rejections both need to know of the packet that they answer.

/** RFC 1812 4.3.2.3 and RFC 4443 2.4 limit an error to 576 and 1,280 bytes, of which the headers take some. */
enum QuoteBytes {
  ipv4 = 576 - 28,
  ipv6 = 1280 - 48,
}

/** The end of a source route, if the packet has one ahead of it. */
export function finalDestinationOf(packet: PacketView): Address {
  const { view, finalDestinationAt: at } = packet;
  if (at === Offset.absent) return packet.dstAddress;
  return packet.version === 4 ? view.getUint32(at) : readIpv6(view, at);
}

/** False for the unspecified address, a multicast group and the broadcast address. */
export function isUnicast(address: Address): boolean {
  if (typeof address === 'bigint') return address !== 0n && address >> 120n !== 0xffn;
  return address !== 0 && address >>> 28 !== 0xe && address !== 0xffffffff;
}

/** The sequence number that follows a TCP segment. */
export function sequenceAfter({ tcpSeq, tcpFlags, payloadLength }: PacketView): number {
  return (tcpSeq + payloadLength + (tcpFlags & TcpFlag.syn ? 1 : 0) + (tcpFlags & TcpFlag.fin ? 1 : 0)) >>> 0;
}

/** Also true for a message whose type was not captured. */
export function mayBeIcmpError(packet: PacketView): boolean {
  const protocol = transportProtocolOf(packet);
  if (protocol !== Protocol.icmp && protocol !== Protocol.icmpv6) return false;
  return packet.transportAt >= packet.headersEndAt || isErrorType(protocol, packet.bytes[packet.transportAt]);
}

/** As much of the packet, up to `endAt`, as an ICMP error about it may quote. */
export function quoteOf({ bytes, ipAt, version, capturedEndAt, presentEndAt }: PacketView, endAt: number): Uint8Array {
  const limit = version === 4 ? QuoteBytes.ipv4 : QuoteBytes.ipv6;
  return bytes.subarray(ipAt, Math.min(endAt, capturedEndAt, presentEndAt, ipAt + limit));
}
