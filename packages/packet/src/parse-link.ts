import { EtherType, ParseResult } from './constants.ts';
import type { Layout } from './layout.ts';
import { LinkType } from './link-types.ts';

export enum Link {
  max8023Length = 1500,
  sllProtocolLlc = 4,
  pppAddressAndControl = 0xff03,
  ciscoUnicast = 0x0f,
  ciscoMulticast = 0x8f,
  nflogPacketHeader = 1,
  nflogPayload = 9,
  linuxIpv4Family = 2,
  linuxIpv6Family = 10,
}

/** Sets `ipAt`, `ipVersion` and the VLAN fields, reading nothing from `endAt` on. Returns a ParseResult. */
export function parseLink(packet: Layout, linkType: number, at: number, endAt: number): number {
  const { view } = packet;
  switch (linkType) {
    case LinkType.ethernet:
      return at + 14 > endAt ? ParseResult.malformed : parseEtherType(packet, view.getUint16(at + 12), at + 14, endAt);
    case LinkType.sll:
      return at + 16 > endAt ? ParseResult.malformed : parseCooked(packet, view.getUint16(at + 14), at + 16, endAt);
    case LinkType.sll2:
      return at + 20 > endAt ? ParseResult.malformed : parseCooked(packet, view.getUint16(at), at + 20, endAt);
    case LinkType.null:
    case LinkType.loop:
      return at + 4 > endAt ? ParseResult.malformed : parseLoopback(packet, at);
    case LinkType.raw:
    case LinkType.rawBsd:
    case LinkType.rawOpenBsd:
    case LinkType.ipv4:
    case LinkType.ipv6:
      return at >= endAt ? ParseResult.malformed : foundIp(packet, view.getUint8(at) >> 4 === 6 ? 6 : 4, at);
    case LinkType.ppp:
    case LinkType.pppHdlc:
    case LinkType.ciscoHdlc:
    case LinkType.ciscoHdlcBsd:
      return parseSerial(packet, at, endAt);
    case LinkType.pppWithDirection:
    case LinkType.ciscoHdlcWithDirection:
      return parseSerial(packet, at + 1, endAt);
    case LinkType.pppd:
      return parsePpp(packet, at + 2, endAt);
    case LinkType.pppoe:
      // Discovery packets have a code, and session packets have none.
      return at + 2 <= endAt && view.getUint8(at + 1) !== 0 ? ParseResult.nonIp : parsePpp(packet, at + 6, endAt);
    case LinkType.nflog:
      return parseNflog(packet, at, endAt);
    default:
      return ParseResult.nonIp;
  }
}

/** Writers put PPP and Cisco HDLC under each other's link types, so the address tells which it is. PPP may omit it. */
function parseSerial(packet: Layout, at: number, endAt: number): number {
  const { view } = packet;
  if (at + 2 > endAt) return ParseResult.malformed;
  const address = view.getUint8(at);
  if (address !== Link.ciscoUnicast && address !== Link.ciscoMulticast) {
    return parsePpp(packet, view.getUint16(at) === Link.pppAddressAndControl ? at + 2 : at, endAt);
  }
  return at + 4 > endAt ? ParseResult.malformed : parseEtherType(packet, view.getUint16(at + 2), at + 4, endAt);
}

/** Attributes are in the writer's byte order. Their types are small, which shows that order. */
function parseNflog(packet: Layout, headerAt: number, endAt: number): number {
  const { view } = packet;
  let etherType = 0;
  let at = headerAt + 4;
  while (at + 4 <= endAt) {
    const littleEndian = (view.getUint8(at + 3) & 0x3f) === 0;
    const length = view.getUint16(at, littleEndian);
    const type = view.getUint16(at + 2, littleEndian) & 0x3fff;
    if (type === Link.nflogPayload) {
      const family = view.getUint8(headerAt);
      if (family === Link.linuxIpv4Family) return foundIp(packet, 4, at + 4);
      if (family === Link.linuxIpv6Family) return foundIp(packet, 6, at + 4);
      // A bridge's rules log packets of any protocol.
      return parseEtherType(packet, etherType, at + 4, endAt);
    }
    if (length < 4 || at + length > endAt) return ParseResult.malformed;
    if (type === Link.nflogPacketHeader && length >= 6) etherType = view.getUint16(at + 4);
    at += (length + 3) & ~3;
  }
  return at < endAt || headerAt + 4 > endAt ? ParseResult.malformed : ParseResult.nonIp;
}

function foundIp(packet: Layout, version: 4 | 6, at: number): number {
  packet.version = version;
  packet.ipAt = at;
  return ParseResult.ip;
}

function parseCooked(packet: Layout, protocol: number, at: number, endAt: number): number {
  if (protocol <= Link.max8023Length && protocol !== Link.sllProtocolLlc) return ParseResult.nonIp;
  return parseEtherType(packet, protocol, at, endAt);
}

/** The address family is in the writer's byte order, and each system has its own number for IPv6. */
function parseLoopback(packet: Layout, at: number): number {
  const bigEndian = packet.view.getUint32(at);
  const family = bigEndian > 0xffff ? packet.view.getUint32(at, true) : bigEndian;
  if (family === 2) return foundIp(packet, 4, at + 4);
  const isIpv6 = family === 10 || family === 23 || family === 24 || family === 28 || family === 30;
  return isIpv6 ? foundIp(packet, 6, at + 4) : ParseResult.nonIp;
}

export function parseEtherType(packet: Layout, firstType: number, firstAt: number, endAt: number): number {
  const { view } = packet;
  let type = firstType;
  let at = firstAt;
  for (;;) {
    switch (type) {
      case EtherType.ipv4:
        return foundIp(packet, 4, at);
      case EtherType.ipv6:
        return foundIp(packet, 6, at);
      case EtherType.mpls:
      case EtherType.mplsMulticast:
        return parseMpls(packet, at, endAt);
      case EtherType.pppoeSession:
        return parseSerial(packet, at + 6, endAt);
      case EtherType.vlan:
      case EtherType.serviceVlan:
      case EtherType.legacyServiceVlan:
      case EtherType.otherServiceVlan:
        if (at + 4 > endAt) return ParseResult.malformed;
        addVlan(packet, view.getUint16(at) & 0xfff);
        type = view.getUint16(at + 2);
        at += 4;
        break;
      case EtherType.vnTag:
      case EtherType.eTag:
        at += tagBytes(type) + 2;
        if (at > endAt) return ParseResult.malformed;
        type = view.getUint16(at - 2);
        break;
      default:
        if (type > Link.max8023Length || at + 8 > endAt || !isSnapWithEtherType(view, at)) return ParseResult.nonIp;
        type = view.getUint16(at + 6);
        at += 8;
    }
  }
}

/** What lies between a tag's own type and the next. */
export function tagBytes(type: number): number {
  return type === EtherType.vnTag ? 4 : type === EtherType.eTag ? 6 : 2;
}

/** LLC's SNAP header, with the organisation code of RFC 1042 or of 802.1H. */
function isSnapWithEtherType(view: DataView, at: number): boolean {
  const organisation = view.getUint16(at + 4);
  return view.getUint32(at) === 0xaaaa0300 && (organisation === 0 || organisation === 0xf8);
}

function addVlan(packet: Layout, id: number): void {
  // A tag with id 0 carries a priority and names no VLAN.
  if (id === 0) return;
  const key = packet.vlanKey;
  if (key === 0) packet.outerVlanId = id;
  packet.vlanKey = key >>> 12 === 0 ? (key << 12) | id : (Math.imul(key, 0x9e3779b1) ^ id) | (1 << 31);
}

function parseMpls(packet: Layout, firstAt: number, endAt: number): number {
  const { view } = packet;
  for (let at = firstAt; at + 4 < endAt; at += 4) {
    const isLastLabel = (view.getUint8(at + 2) & 1) !== 0;
    if (!isLastLabel) continue;
    packet.labelsEndAt = at + 4;
    // MPLS does not name what it carries.
    const version = view.getUint8(at + 4) >> 4;
    return version === 4 || version === 6 ? foundIp(packet, version, at + 4) : ParseResult.nonIp;
  }
  return ParseResult.malformed;
}

function parsePpp(packet: Layout, at: number, endAt: number): number {
  if (at + 2 > endAt) return ParseResult.malformed;
  const isCompressed = (packet.view.getUint8(at) & 1) !== 0;
  const protocol = isCompressed ? packet.view.getUint8(at) : packet.view.getUint16(at);
  const nextAt = at + (isCompressed ? 1 : 2);
  if (protocol === 0x21) return foundIp(packet, 4, nextAt);
  if (protocol === 0x57) return foundIp(packet, 6, nextAt);
  return protocol === 0x281 || protocol === 0x283 ? parseMpls(packet, nextAt, endAt) : ParseResult.nonIp;
}
