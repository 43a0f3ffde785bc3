import { IcmpType, Icmpv6Type, OtherProtocol, Protocol } from './constants.ts';
import { ChecksumRule, type Layout } from './layout.ts';

/** Ends a parse where no transport header can be read: in a later fragment, or after IP headers that are cut. */
export function endWithoutTransport(packet: Layout, at: number, headersEndAt: number): void {
  packet.transportAt = at;
  packet.payloadAt = at;
  packet.headersEndAt = headersEndAt;
}

/** Parses as much of the header at `at` as lies before `endAt`. A length that is too small counts as the least one. */
export function parseTransport(packet: Layout, protocol: number, at: number, endAt: number): void {
  const { view } = packet;
  const ipEndAt = packet.ipAt + packet.ipBytes;
  let headerBytes = 0;
  packet.transportAt = at;
  packet.headersEndAt = at;
  switch (protocol) {
    case Protocol.tcp:
      headerBytes = at + 13 > endAt ? 20 : Math.max(20, (view.getUint8(at + 12) >> 4) * 4);
      findPorts(packet, at, endAt);
      findChecksum(packet, at + 16, endAt, ChecksumRule.pseudoHeader);
      break;
    case Protocol.udp:
    case Protocol.udplite: {
      const statedBytes = protocol === Protocol.udplite || at + 6 > endAt ? 0 : view.getUint16(at + 4);
      if (statedBytes >= 8) packet.surplusBytes = Math.max(0, ipEndAt - at - statedBytes);
      headerBytes = 8;
      findPorts(packet, at, endAt);
      findChecksum(packet, at + 6, endAt, ChecksumRule.pseudoHeader | ChecksumRule.zeroIsUnset);
      break;
    }
    case Protocol.sctp:
      headerBytes = 12;
      findPorts(packet, at, endAt);
      if (at + 12 <= endAt) findSctpChecksum(packet, at, endAt);
      break;
    case Protocol.icmp:
    case Protocol.icmpv6:
      headerBytes = 8;
      if (at + 6 <= endAt) classifyIcmp(packet, protocol, at);
      findChecksum(packet, at + 2, endAt, protocol === Protocol.icmp ? 0 : ChecksumRule.pseudoHeader);
      break;
    case Protocol.dccp:
      headerBytes = at + 5 > endAt ? 12 : Math.max(12, view.getUint8(at + 4) * 4);
      findPorts(packet, at, endAt);
      findChecksum(packet, at + 6, endAt, ChecksumRule.pseudoHeader);
      break;
    default:
      findOtherChecksum(packet, protocol, at, endAt);
  }
  packet.payloadAt = at + headerBytes;
  packet.headersEndAt = Math.min(Math.max(packet.payloadAt, packet.headersEndAt), endAt);
}

function findPorts(packet: Layout, at: number, endAt: number): void {
  if (at + 4 > endAt) return;
  packet.hasPorts = true;
  packet.srcPortAt = at;
  packet.dstPortAt = at + 2;
}

function findChecksum(packet: Layout, at: number, endAt: number, rules: number): void {
  packet.headersEndAt = at + 2;
  if (at + 2 > endAt) return;
  packet.checksumAt = at;
  packet.checksumRules = rules;
}

/**
 * Updating the CRC takes the length of the whole SCTP packet, which a first fragment does not state. Senders bundle
 * chunks only up to the path's MTU, so the chunk that runs past the fragment's end is taken for the last.
 */
function findSctpChecksum(packet: Layout, at: number, endAt: number): void {
  findChecksum(packet, at + 8, endAt, ChecksumRule.crc32c);
  let chunkAt = at + 12;
  if (packet.isFragment) {
    while (chunkAt + 4 <= endAt) {
      packet.headersEndAt = chunkAt + 4;
      chunkAt += Math.max(4, (packet.view.getUint16(chunkAt + 2) + 3) & ~3);
    }
  }
  packet.sctpEndAt = Math.max(chunkAt, packet.ipAt + packet.ipBytes);
}

/** Control protocols, whose whole message counts as payload, but whose checksum covers the addresses. */
function findOtherChecksum(packet: Layout, protocol: number, at: number, endAt: number): void {
  const isIpv6 = packet.version === 6;
  if (protocol === OtherProtocol.hip || (protocol === OtherProtocol.mobility && isIpv6)) {
    findChecksum(packet, at + 4, endAt, ChecksumRule.pseudoHeader);
  } else if (protocol === OtherProtocol.ospf && isIpv6) {
    findChecksum(packet, at + 12, endAt, ChecksumRule.pseudoHeader);
  } else if (protocol === OtherProtocol.pim && isIpv6) {
    findChecksum(packet, at + 2, endAt, ChecksumRule.pseudoHeader);
  } else if (protocol === OtherProtocol.vrrp && at < endAt) {
    const isVersion3 = packet.view.getUint8(at) >> 4 === 3;
    findChecksum(packet, at + 6, endAt, isVersion3 ? ChecksumRule.pseudoHeader : 0);
  }
}

function typeSet(...types: number[]): Uint8Array {
  return Uint8Array.from({ length: 256 }, (_, type) => Number(types.includes(type)));
}

interface IcmpTypes {
  readonly requests: Uint8Array;
  readonly replies: Uint8Array;
  readonly errors: Uint8Array;
}

const ICMP: IcmpTypes = {
  requests: typeSet(8, 13, 15, 17, 42),
  replies: typeSet(0, 14, 16, 18, 43),
  errors: typeSet(3, 4, 5, 11, 12),
};
const ICMPV6: IcmpTypes = { requests: typeSet(128, 160), replies: typeSet(129, 161), errors: typeSet(1, 2, 3, 4) };

export function isErrorType(protocol: number, type: number): boolean {
  return protocol === Protocol.icmp ? ICMP.errors[type] === 1 : type < Icmpv6Type.echoRequest;
}

export function isEchoRequest({ ipProtocol, view, transportAt, headersEndAt }: Layout): boolean {
  if ((ipProtocol !== Protocol.icmp && ipProtocol !== Protocol.icmpv6) || transportAt + 8 > headersEndAt) return false;
  return view.getUint8(transportAt) === (ipProtocol === Protocol.icmp ? IcmpType.echoRequest : Icmpv6Type.echoRequest);
}

function classifyIcmp(packet: Layout, protocol: number, at: number): void {
  const types = protocol === Protocol.icmp ? ICMP : ICMPV6;
  const type = packet.view.getUint8(at);
  if (types.requests[type] === 1) {
    packet.hasPorts = true;
    packet.srcPortAt = at + 4;
  } else if (types.replies[type] === 1) {
    packet.hasPorts = true;
    packet.dstPortAt = at + 4;
  } else packet.isIcmpError = types.errors[type] === 1;
}
