import { Protocol } from '@snf/runtime';
import { payloadSizeBytes, transportHeader } from '../detect/headers.ts';
import { readBinary } from '../detect/numbers.ts';
import { isSctp, sctpChunks } from '../detect/sctp.ts';
import type { Datagram, Dialect, Keyword } from './rule.ts';
import { malformed, quote, unsupported } from './skip.ts';
import { commaList, MAX_U32, type Names, named, numberTest, unquoted, withNumbers } from './values.ts';

type PacketTest = (packet: Datagram) => boolean;

const TCP_FLAGS: Names = { F: 1, S: 2, R: 4, P: 8, A: 16, U: 32, E: 64, C: 128, 2: 64, 1: 128, 0: 0 };
const FRAGMENT_BITS: Names = { M: 1, D: 2, R: 4 };
const IP_OPTIONS: Names = {
  eol: 0,
  nop: 1,
  rr: 7,
  qs: 25,
  ts: 68,
  sec: 130,
  lsrr: 131,
  lsrre: 132,
  esec: 133,
  cipso: 134,
  satid: 136,
  ssrr: 137,
  rtralt: 148,
};
const IP_PROTOCOLS: Names = {
  ...{ ip: 0, icmp: 1, igmp: 2, ggp: 3, ipencap: 4, tcp: 6, egp: 8, igp: 9, udp: 17, dccp: 33, ipv6: 41, rsvp: 46 },
  ...{ gre: 47, esp: 50, ah: 51, 'ipv6-icmp': 58, icmpv6: 58, eigrp: 88, ospf: 89, pim: 103, vrrp: 112, sctp: 132 },
};
const SCTP_CHUNKS: Names = {
  ...{ data: 0, init: 1, init_ack: 2, sack: 3, heartbeat: 4, hb_ack: 5, abort: 6, shutdown: 7, shutdown_ack: 8 },
  ...{ error: 9, cookie_echo: 10, cookie_ack: 11, ecne: 12, cwr: 13, shutdown_complete: 14, forward_tsn: 192 },
};
const ICMP_QUERIES: readonly number[] = [0, 8, 13, 14, 15, 16, 17, 18];
const TCP_MSS_OPTION: number = 2;
const TCP_WINDOW_SCALE_OPTION: number = 3;
const PACKET_TOO_BIG: number = 2;

const isIp: PacketTest = () => true;
const isIpv4: PacketTest = (packet) => packet.ipVersion === 4;
const isWhole: PacketTest = (packet) => !packet.isFragment;
const isTcp: PacketTest = (packet) => packet.protocol === Protocol.tcp && !packet.isFragment;
const isIcmp: PacketTest = ({ protocol, isFragment }) =>
  (protocol === Protocol.icmp || protocol === Protocol.icmpv6) && !isFragment;
const isIcmpQuery: PacketTest = (packet) =>
  isIcmp(packet) &&
  (packet.protocol === Protocol.icmp ? ICMP_QUERIES.includes(packet.icmpType) : packet.icmpType >> 1 === 64);

/** A test of one packet's header ties the rule's contents to that packet too. */
export function perPacket(applies: PacketTest, parse: (value: string, dialect: Dialect) => PacketTest): Keyword {
  return (value, { rule }) => {
    const test = parse(unquoted(value).trim(), rule.dialect);
    if (rule.scope === 'stream') malformed('it tests a packet, in a rule for streams only');
    rule.scope = 'packet';
    rule.packetTests.push((packet) => applies(packet) && test(packet));
  };
}

/** `read` gives -1 for a packet without the field. */
function numeric(applies: PacketTest, max: number, read: (packet: Datagram) => number): Keyword {
  return perPacket(applies, (value, dialect) => {
    const accepts = numberTest(value.replace(/^(!?\s*)x/i, '$10x'), max, dialect === 'snort2' ? '-' : undefined);
    return (packet) => {
      const field = read(packet);
      return field >= 0 && accepts(field);
    };
  });
}

function bitsOf(letters: string, names: Names): number {
  return [...letters.replace(/\s/g, '').toUpperCase()].reduce((bits, letter) => bits | named(names, letter), 0);
}

function bitField(applies: PacketTest, names: Names, read: (packet: Datagram) => number): Keyword {
  return perPacket(applies, (value) => {
    const [text, ignored = '', extra] = commaList(value);
    const letters = text.replace(/[+*!]/, '');
    if (letters === '' || extra !== undefined) malformed(`${quote(value)} is not a set of flags`);
    const wanted = bitsOf(letters, names);
    const kept = ~bitsOf(ignored, names);
    if (text.includes('+')) return (packet) => (read(packet) & wanted) === wanted;
    if (text.includes('*')) return (packet) => (read(packet) & wanted) !== 0;
    if (text.includes('!')) return (packet) => (read(packet) & wanted) !== wanted;
    return (packet) => (read(packet) & kept) === wanted;
  });
}

/** Where an IPv4 or TCP option starts, or -1. */
function findOption(bytes: Uint8Array, from: number, type: number): number {
  for (let at = from; at < bytes.length; at += bytes[at] === 1 ? 1 : Math.max(2, bytes[at + 1] ?? 0)) {
    if (bytes[at] === type) return at;
    if (bytes[at] === 0) break;
  }
  return -1;
}

/** The value of a TCP option of one or two bytes, or -1. */
function tcpOption(packet: Datagram, type: number, sizeBytes: 1 | 2): number {
  const header = transportHeader(packet);
  const at = findOption(header, 20, type);
  if (at < 0 || header[at + 1] !== 2 + sizeBytes || at + 2 + sizeBytes > header.length) return -1;
  return sizeBytes === 1 ? header[at + 2] : header[at + 2] * 256 + header[at + 3];
}

function reportedMtu({ protocol, icmpType, icmpCode, ipPayload }: Datagram): number {
  if (protocol !== Protocol.icmpv6 || icmpType !== PACKET_TOO_BIG || icmpCode !== 0) return -1;
  return ((ipPayload[4] << 24) | (ipPayload[5] << 16) | (ipPayload[6] << 8) | ipPayload[7]) >>> 0;
}

const flags: Keyword = bitField(isTcp, TCP_FLAGS, (packet) => packet.tcpFlags);
const seq: Keyword = numeric(isTcp, MAX_U32, (packet) => packet.tcpSeq);
const ack: Keyword = numeric(isTcp, MAX_U32, (packet) => packet.tcpAck);
const window: Keyword = numeric(isTcp, 0xffff, (packet) => packet.tcpWindow);

export const PACKET_KEYWORDS: Readonly<Record<string, Keyword>> = {
  dsize: perPacket(isWhole, (value, dialect) => {
    const accepts = numberTest(value, 0xffff, dialect === 'snort2' ? '<>' : undefined);
    // In Suricata a negated size asks for a payload of another size, not for none.
    const least = dialect === 'suricata' && value.startsWith('!') ? 1 : 0;
    return (packet) => {
      const sizeBytes = payloadSizeBytes(packet);
      return sizeBytes >= least && accepts(sizeBytes);
    };
  }),
  ttl: numeric(isIp, 255, (packet) => packet.ttl),
  tos: numeric(isIpv4, 255, (packet) => packet.tos),
  id: numeric(isIpv4, 0xffff, (packet) => packet.ipId),
  fragbits: bitField(isIpv4, FRAGMENT_BITS, (packet) => packet.ipFlags),
  // Suricata compares IPv4's field as it stands, in units of 8 bytes.
  fragoffset: numeric(isIp, 0xffff, ({ ipVersion, isFragment, fragmentOffset }) =>
    ipVersion === 4 ? fragmentOffset >> 3 : isFragment ? fragmentOffset : -1,
  ),
  ipopts: perPacket(isIpv4, (value) => {
    if (value.toLowerCase() === 'any') return (packet) => packet.ipOptions.length > 0;
    const type = named(IP_OPTIONS, value.toLowerCase());
    return (packet) => findOption(packet.ipOptions, 0, type) >= 0;
  }),
  sameip: perPacket(isIp, () => (packet) => packet.srcAddress === packet.dstAddress),
  ip_proto: perPacket(isIp, (value) => {
    const numbered = value
      .toLowerCase()
      .replace(/\b[a-z][\w-]*/, (name) =>
        Object.hasOwn(IP_PROTOCOLS, name) ? String(IP_PROTOCOLS[name]) : unsupported('ip_proto name'),
      );
    const accepts = numberTest(numbered, 255);
    return (packet) => accepts(packet.protocol);
  }),
  flags,
  seq,
  ack,
  window,
  'tcp.flags': flags,
  'tcp.seq': seq,
  'tcp.ack': ack,
  'tcp.window': window,
  'tcp.mss': numeric(isTcp, 0xffff, (packet) => tcpOption(packet, TCP_MSS_OPTION, 2)),
  'tcp.wscale': numeric(isTcp, 255, (packet) => tcpOption(packet, TCP_WINDOW_SCALE_OPTION, 1)),
  itype: numeric(isIcmp, 255, (packet) => packet.icmpType),
  icode: numeric(isIcmp, 255, (packet) => packet.icmpCode),
  icmp_id: numeric(isIcmpQuery, 0xffff, (packet) => packet.icmpId),
  icmp_seq: numeric(isIcmpQuery, 0xffff, (packet) => packet.icmpSeq),
  'icmpv6.mtu': numeric(isIcmp, MAX_U32, reportedMtu),
  'sctp.vtag': numeric(isSctp, MAX_U32, (packet) => Number(readBinary(packet.ipPayload, 4, 4, false))),
  'sctp.chunk_cnt': numeric(isSctp, 0xffff, (packet) => sctpChunks(packet).length),
  'sctp.chunk_type': perPacket(isSctp, (value) => {
    const accepts = numberTest(withNumbers(value, SCTP_CHUNKS), 255);
    return (packet) => sctpChunks(packet).some(([type]) => accepts(type));
  }),
};
