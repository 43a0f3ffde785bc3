import { ParseResult } from './constants.ts';
import { crc32 } from './crc.ts';
import type { Layout } from './layout.ts';
import { LinkType } from './link-types.ts';
import { parseIpv4 } from './parse-ipv4.ts';
import { parseIpv6 } from './parse-ipv6.ts';
import { parseLink } from './parse-link.ts';

enum Ethernet {
  minBytesWithFcs = 64,
}

/** The general parser. Every byte that it reads ends up within `headerLength`. Returns a ParseResult. */
export function parseFrame(packet: Layout, linkType: number, capturedLength: number, presentLength: number): number {
  const { frameAt } = packet;
  const presentEndAt = frameAt + presentLength;
  packet.clear();
  packet.headerLength = capturedLength;
  const result = parseLink(packet, linkType, presentEndAt);
  if (result !== ParseResult.ip) return result;
  const wireEndAt = frameAt + Math.max(packet.wireLength, capturedLength);
  if (!parseIp(packet, presentEndAt, frameAt + capturedLength, wireEndAt)) {
    packet.clear();
    return ParseResult.malformed;
  }
  packet.headerLength = packet.headersEndAt - frameAt;
  if (linkType === LinkType.ethernet && presentEndAt === wireEndAt) findFcs(packet, presentEndAt - 4);
  return ParseResult.ip;
}

/** Parses the packet that `error` quotes into `quote`, and links the two if that works. */
export function parseQuote(error: Layout, quote: Layout, presentLength: number): void {
  quote.clear();
  quote.quotedBy = error;
  quote.bytes = error.bytes;
  quote.view = error.view;
  quote.frameAt = quote.ipAt = error.payloadAt;
  quote.ipVersion = error.ipVersion;
  quote.vlanId = error.vlanId;
  quote.vlanKey = error.vlanKey;
  const presentEndAt = Math.min(error.frameAt + presentLength, error.capturedEndAt);
  let readEndAt = error.capturedEndAt;
  if (parseIp(quote, presentEndAt, error.capturedEndAt, error.ipAt + error.ipLength)) {
    quote.wireLength = quote.ipLength;
    quote.headerLength = quote.headersEndAt - quote.frameAt;
    error.quoted = quote;
    readEndAt = quote.headersEndAt;
  }
  error.headerLength = Math.max(error.headerLength, readEndAt - error.frameAt);
}

function parseIp(packet: Layout, presentEndAt: number, capturedEndAt: number, wireEndAt: number): boolean {
  const hasHeader =
    packet.ipVersion === 4 ? parseIpv4(packet, presentEndAt, wireEndAt) : parseIpv6(packet, presentEndAt, wireEndAt);
  packet.capturedEndAt = Math.min(capturedEndAt, packet.ipAt + packet.ipLength);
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
