import { OtherProtocol, ParseResult } from './constants.ts';
import { crc32 } from './crc.ts';
import { type Layout, Offset } from './layout.ts';
import { LinkType } from './link-types.ts';
import { parseIpv4 } from './parse-ipv4.ts';
import { isExtension, parseIpv6 } from './parse-ipv6.ts';
import { parseLink } from './parse-link.ts';
import { isEchoRequest } from './parse-transport.ts';

export enum Ethernet {
  minBytesWithFcs = 64,
}

/** The general parser. Every byte that it reads ends up within `headerLength`. Returns a ParseResult. */
export function parseFrame(packet: Layout, linkType: number, capturedLength: number): number {
  const { frameAt, presentEndAt } = packet;
  packet.clear();
  packet.linkType = linkType;
  packet.headerLength = capturedLength;
  const result = parseLink(packet, linkType, frameAt, presentEndAt);
  if (result !== ParseResult.ip) return result;
  const wireEndAt = frameAt + Math.max(packet.wireBytes, capturedLength);
  if (!parseIp(packet, presentEndAt, frameAt + capturedLength, wireEndAt)) {
    const { labelsEndAt } = packet;
    packet.clear();
    packet.labelsEndAt = labelsEndAt;
    return ParseResult.malformed;
  }
  // A reply echoes the data, also for an NF that reads no payloads.
  packet.headerLength = (isEchoRequest(packet) ? packet.capturedEndAt : packet.headersEndAt) - frameAt;
  if (linkType === LinkType.ethernet && presentEndAt === wireEndAt) findFcs(packet, presentEndAt - 4);
  return ParseResult.ip;
}

/** Parses the IP packet again after its bytes have changed. False if it has lost its header or has another length. */
export function parseIpAgain(packet: Layout): boolean {
  const { linkType, version, outerVlanId, vlanKey, networkKey, depth, fcsAt, ipBytes, capturedEndAt } = packet;
  packet.clear();
  packet.linkType = linkType;
  packet.version = version;
  packet.outerVlanId = outerVlanId;
  packet.vlanKey = vlanKey;
  packet.networkKey = networkKey;
  packet.depth = depth;
  packet.fcsAt = fcsAt;
  const isSame =
    parseIp(packet, packet.presentEndAt, capturedEndAt, packet.ipAt + ipBytes) && packet.ipBytes === ipBytes;
  packet.ipBytes = ipBytes;
  packet.capturedEndAt = capturedEndAt;
  return isSame;
}

/** False if the capture or the packet ends within the IP or transport headers. */
export function hasWholeHeaders(packet: Layout): boolean {
  if (packet.payloadAt > packet.headersEndAt) return false;
  if (packet.version === 6) return !isExtension(packet.ipProtocol);
  return packet.ipProtocol !== OtherProtocol.authentication || packet.authenticatedProtocol !== Offset.absent;
}

/** Whether the wire had more of the IP packet than the capture has. A length that merely lies does not count. */
export function isCapturedInPart({ capturedEndAt, ipAt, ipBytes, frameAt, wireBytes }: Layout): boolean {
  return capturedEndAt < ipAt + ipBytes && capturedEndAt < frameAt + wireBytes;
}

/** Parses the packet that `error` quotes into `quote`, and links the two if that works. */
export function parseQuote(error: Layout, quote: Layout): void {
  quote.clear();
  quote.quotedBy = error;
  quote.bytes = error.bytes;
  quote.view = error.view;
  quote.frameAt = quote.ipAt = error.payloadAt;
  quote.linkType = LinkType.raw;
  quote.version = error.version;
  quote.outerVlanId = error.outerVlanId;
  quote.vlanKey = error.vlanKey;
  quote.presentEndAt = Math.min(error.presentEndAt, error.capturedEndAt);
  let readEndAt = error.capturedEndAt;
  if (parseIp(quote, quote.presentEndAt, error.capturedEndAt, error.ipAt + error.ipBytes)) {
    quote.wireBytes = quote.ipBytes;
    quote.headerLength = quote.headersEndAt - quote.frameAt;
    error.quote = quote;
    readEndAt = quote.headersEndAt;
  }
  error.headerLength = Math.max(error.headerLength, readEndAt - error.frameAt);
}

export function parseIp(packet: Layout, presentEndAt: number, capturedEndAt: number, wireEndAt: number): boolean {
  const hasHeader =
    packet.version === 4 ? parseIpv4(packet, presentEndAt, wireEndAt) : parseIpv6(packet, presentEndAt, wireEndAt);
  packet.capturedEndAt = Math.min(capturedEndAt, packet.ipAt + packet.ipBytes);
  return hasHeader;
}

/** Captures seldom say whether frames end in an FCS, so the CRC itself tells it from padding. */
function findFcs(packet: Layout, at: number): void {
  const frameLength = at + 4 - packet.frameAt;
  if (frameLength < Ethernet.minBytesWithFcs || at < packet.capturedEndAt) return;
  const trailer = packet.view.getInt32(at, true);
  if (trailer === 0 || trailer !== crc32(packet.view, packet.frameAt, at)) return;
  packet.fcsAt = at;
  packet.headerLength = frameLength;
}
