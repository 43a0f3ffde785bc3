import { Protocol } from '@snf/runtime';
import { type Datagram, IPV4_HEADER_BYTES, IPV6_HEADER_BYTES } from './datagram.ts';

const TCP_HEADER_BYTES: number = 20;
const UDP_HEADER_BYTES: number = 8;
const MODULUS: number = 0xffff;

/** Packets come in batches that share a buffer, so one view serves many. */
let view: DataView = new DataView(new ArrayBuffer(0));
let viewed: ArrayBufferLike = view.buffer;

/** Congruent to the sum of the big-endian 16-bit words, since 2^16 is 1 modulo 65535. For up to 256 KiB. */
function sumOf(buffer: ArrayBufferLike, from: number, to: number): number {
  if (buffer !== viewed) {
    viewed = buffer;
    view = new DataView(buffer);
  }
  const words = view;
  // All in 32-bit integers: the sum of the low halves is what the high halves leave of the wrapped sum.
  let wrapped = 0;
  let high = 0;
  let at = from;
  for (; at + 16 <= to; at += 16) {
    const a = words.getInt32(at, true);
    const b = words.getInt32(at + 4, true);
    const c = words.getInt32(at + 8, true);
    const d = words.getInt32(at + 12, true);
    wrapped = (wrapped + a + b + c + d) | 0;
    high = (high + (a >>> 16) + (b >>> 16) + (c >>> 16) + (d >>> 16)) | 0;
  }
  let sum = (high >>> 0) + ((wrapped - (high << 16)) >>> 0);
  for (; at + 2 <= to; at += 2) sum += words.getUint16(at, true);
  // To swap the bytes of a word is to multiply it by 256.
  return 256 * (at < to ? sum + words.getUint8(at) : sum);
}

function termOf(address: number | bigint): number {
  return typeof address === 'number' ? address : Number(address % 0xffffn);
}

function isMultiple(sum: number): boolean {
  return Math.floor(sum / MODULUS) * MODULUS === sum;
}

/** For a packet off the wire, whose `ipPayload` is a view of its frame: the header lies just before it. */
export function hasRightIpChecksum(packet: Datagram, ipPayload: Uint8Array): boolean {
  if (packet.ipVersion === 6 || ipPayload.length === 0) return true;
  const isPlain = packet.ipLength - ipPayload.length === IPV4_HEADER_BYTES;
  const end = ipPayload.byteOffset;
  return isMultiple(sumOf(ipPayload.buffer, end - IPV4_HEADER_BYTES - (isPlain ? 0 : packet.ipOptions.length), end));
}

/** One that was not captured whole cannot be shown to be wrong. */
export function hasRightTcpChecksum(packet: Datagram, segment: Uint8Array): boolean {
  const { length, byteOffset } = segment;
  if (length < TCP_HEADER_BYTES || length < (segment[12] >> 4) * 4 + packet.payloadLength) return true;
  const pseudoHeader = termOf(packet.srcAddress) + termOf(packet.dstAddress) + Protocol.tcp + length;
  return isMultiple(pseudoHeader + sumOf(segment.buffer, byteOffset, byteOffset + length));
}

/** Whether no receiver would take this TCP or UDP header. One that the capture cut short is not broken. */
export function hasBrokenHeader(packet: Datagram, ipPayload: Uint8Array): boolean {
  const isTcp = packet.protocol === Protocol.tcp;
  if (!isTcp && packet.protocol !== Protocol.udp) return false;
  const leastBytes = isTcp ? TCP_HEADER_BYTES : UDP_HEADER_BYTES;
  const statedBytes = isTcp && ipPayload.length > 12 ? (ipPayload[12] >> 4) * 4 : leastBytes;
  if (statedBytes < leastBytes) return true;
  if (statedBytes <= ipPayload.length) return false;
  const ipHeaderBytes = (packet.ipVersion === 4 ? IPV4_HEADER_BYTES : IPV6_HEADER_BYTES) + packet.ipOptions.length;
  return ipHeaderBytes + statedBytes > packet.ipLength;
}
