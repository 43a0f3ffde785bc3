import fc from 'fast-check';
import { buildFrame, LinkType } from '../src/index.ts';
import { fragmentFrame, PacketView } from '../src/internal.ts';

export const V4 = { src: '10.0.0.1', dst: '198.51.100.7', srcPort: 5000, dstPort: 443, payload: 'hello, world' };
export const V6 = { ...V4, src: '2001:db8::1', dst: '2001:db8::2' };

export const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
export const hex = (text) => Uint8Array.from(Buffer.from(text.replaceAll(' ', ''), 'hex'));
export const join = (...parts) => Uint8Array.from(parts.flatMap((part) => [...part]));
export const text = (bytes) => new TextDecoder().decode(bytes);
export const MACS = new Uint8Array(12);

export function parse(frame, linkType = LinkType.ethernet, wireLength = frame.length) {
  const packet = new PacketView();
  return Object.assign(packet, { result: packet.parse(frame, viewOf(frame), 0, frame.length, wireLength, linkType) });
}

/** RFC 1071, written apart from the code under test. */
export function internetChecksum(...parts) {
  let sum = 0;
  for (const [i, byte] of join(...parts).entries()) sum += i % 2 === 0 ? byte * 256 : byte;
  while (sum > 0xffff) sum = (sum % 0x10000) + Math.floor(sum / 0x10000);
  return 0xffff - sum;
}

/** Inserts IPv4 options, or IPv6 extension headers of which the first is `nextHeader`. */
export function withOptions(frame, options, nextHeader = 0) {
  const isIpv4 = frame[14] >> 4 === 4;
  const at = isIpv4 ? 34 : 54;
  const result = join(frame.subarray(0, at), options, frame.subarray(at));
  const view = viewOf(result);
  if (isIpv4) {
    result[14] += options.length / 4;
    view.setUint16(16, result.length - 14);
    view.setUint16(24, 0);
    view.setUint16(24, internetChecksum(result.subarray(14, at + options.length)));
  } else {
    view.setUint16(18, result.length - 54);
    result[20] = nextHeader;
  }
  return result;
}

export function errorAbout(frame, transportBytes = Number.POSITIVE_INFINITY) {
  const isIpv4 = frame[14] >> 4 === 4;
  const payload = frame.subarray(14, (isIpv4 ? 34 : 54) + transportBytes);
  return buildFrame({ ...(isIpv4 ? V4 : V6), protocol: 'icmp', icmpType: 3, payload });
}

export function withFcs(frame) {
  let crc = -1;
  for (const byte of frame) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return join(frame, [~crc, ~crc >> 8, ~crc >> 16, ~crc >> 24]);
}

/** A TCP SYN with these options. */
export function withTcpOptions(spec, options) {
  const frame = buildFrame({ ...spec, protocol: 'tcp', tcpFlags: 2, payload: join(options, hex('616263')) });
  const at = frame[14] >> 4 === 4 ? 34 : 54;
  frame[at + 12] += (options.length / 4) << 4;
  frame.fill(0, at + 16, at + 18);
  const pseudoHeader = join(frame.subarray(at === 34 ? 26 : 22, at), [0, 6, 0, frame.length - at]);
  viewOf(frame).setUint16(at + 16, internetChecksum(pseudoHeader, frame.subarray(at)));
  return frame;
}

/** The frame as a chain that reads no payloads gets it. */
export function parseHeaders(frame, linkType = LinkType.ethernet) {
  const headers = frame.slice(0, parse(frame, linkType).headerLength);
  const packet = Object.assign(new PacketView(), { payloadReadable: false });
  packet.parse(headers, viewOf(headers), 0, frame.length, frame.length, linkType, headers.length);
  return packet;
}

/** An SCTP DATA chunk, padded. */
export function dataChunk(dataBytes) {
  const chunk = new Uint8Array((16 + dataBytes + 3) & ~3).fill(0x61, 16, 16 + dataBytes);
  viewOf(chunk).setUint32(0, 0x00030000 + 16 + dataBytes);
  return chunk;
}

const port = fc.nat(0xffff);
const ends = (ip) => fc.record({ src: ip, dst: ip });
const transport = fc.record({
  protocol: fc.constantFrom('tcp', 'udp', 'icmp', 'sctp', 'dccp', 'udplite'),
  srcPort: port,
  dstPort: port,
  icmpId: port,
  ttl: fc.nat(255),
  payload: fc.uint8Array({ maxLength: 60, size: 'max' }),
});

/** A packet, and other values of the same IP version for its fields. */
export const specAndChange = fc.constantFrom(fc.ipV4(), fc.ipV6()).chain((ip) =>
  fc.tuple(
    fc.tuple(ends(ip), transport).map(([a, b]) => ({ ...a, ...b })),
    fc.record({ src: ip, dst: ip, srcPort: port, dstPort: port, ttl: fc.nat(255) }),
  ),
);

export function applyChange(packet, { src, dst, srcPort, dstPort, ttl }) {
  Object.assign(packet, { srcIp: src, dstIp: dst, srcPort, dstPort, ttl });
}

const tcp4 = buildFrame({ ...V4, protocol: 'tcp' });
const udp6 = buildFrame(V6);

/** [name, link type, what precedes the IP header, the Ethernet frame that gives the IP packet] */
export const LINKS = [
  ['Ethernet', 1, join(MACS, hex('0800')), tcp4],
  ['802.3 SNAP', 1, join(MACS, hex('003c aaaa03 000000 0800')), tcp4],
  ['VLAN', 1, join(MACS, hex('8100 e007 86dd')), udp6],
  ['QinQ', 1, join(MACS, hex('88a8 0001 8100 0002 0800')), tcp4],
  ['legacy QinQ', 1, join(MACS, hex('9100 0001 8100 0002 0800')), tcp4],
  ['MPLS', 1, join(MACS, hex('8847 00010040 00020140')), udp6],
  ['PPPoE', 1, join(MACS, hex('8864 1100 0001 0036 0021')), tcp4],
  ['compressed PPPoE', 1, join(MACS, hex('8864 1100 0001 003d 57')), udp6],
  ['SLL', 113, join(new Uint8Array(14), hex('0800')), tcp4],
  ['SLL2', 276, join(hex('86dd'), new Uint8Array(18)), udp6],
  ['little-endian NULL', 0, hex('02000000'), tcp4],
  ['big-endian NULL', 0, hex('0000001e'), udp6],
  ['LOOP', 108, hex('00000018'), udp6],
  ...[12, 14, 101, 228].map((linkType) => [`raw ${linkType}`, linkType, [], tcp4]),
  ...[101, 229].map((linkType) => [`raw IPv6 ${linkType}`, linkType, [], udp6]),
];

/** [link type, frame] for every shape of packet. */
export const SHAPES = [
  ...LINKS.map(([, linkType, link, frame]) => [linkType, join(link, frame.subarray(14))]),
  ...[V4, V6]
    .flatMap((spec) =>
      ['tcp', 'udp', 'icmp', 'sctp', 'dccp', 'udplite', 89, 112].map((protocol) => buildFrame({ ...spec, protocol })),
    )
    .flatMap((frame) => [frame, errorAbout(frame), errorAbout(frame, 8), ...fragmentFrame(frame, 8)])
    .concat([
      withFcs(tcp4),
      ...[V4, V6]
        .map((spec) => buildFrame({ ...spec, protocol: 'sctp', payload: join(dataChunk(1), dataChunk(50)) }))
        .map((frame) => fragmentFrame(frame, 48)[0])
        .flatMap((first) => [first, errorAbout(first)]),
      buildFrame({ ...V4, protocol: 51, payload: join(hex('0601 0000 00000001 00000001'), tcp4.subarray(34)) }),
      join(tcp4, new Uint8Array(8)),
      withOptions(tcp4, hex('01 830704 c0000201')),
      withOptions(
        udp6,
        hex('2b00 0104 00000000 3302 0401 00000000 20010db8000000000000000000000009 1101 0000 00000001 00000001'),
      ),
    ])
    .map((frame) => [1, frame]),
];
