import { sumWords } from './checksum.ts';
import { ParseResult } from './constants.ts';
import { type Layout, Offset } from './layout.ts';
import { LinkType } from './link-types.ts';
import { hasWholeHeaders, parseFrame, parseIp } from './parse-frame.ts';
import { parseEtherType, parseLink } from './parse-link.ts';
import { isEchoRequest } from './parse-transport.ts';
import { TunnelHeader } from './tunnel-header.ts';
import { InnerLink, Layer, MAX_TUNNEL_DEPTH, NetworkKey, TunnelKind } from './tunnel-layers.ts';

const CONTROL_WORD_BYTES: number = 4;
const MAX_VNI: number = 0xff_ffff;
const header: TunnelHeader = new TunnelHeader();

/**
 * As `parseFrame`, but for the innermost IP packet within `limit` tunnels that is well formed. Given only the headers
 * and that packet's depth as its limit, it arrives at the same one.
 */
export function parseThroughTunnels(packet: Layout, linkType: number, capturedLength: number, limit: number): number {
  let result = parseFrame(packet, linkType, capturedLength);
  if (limit === 0) return result;
  const capturedEndAt = packet.frameAt + capturedLength;
  const { fcsAt } = packet;
  let { vlanKey, outerVlanId } = packet;
  let endAt = packet.frameAt + Math.max(packet.wireBytes, capturedLength);
  let networkKey = 0;
  let depth = 0;
  let soundDepth = 0;
  for (; depth < limit; depth++) {
    const isPseudowire =
      packet.labelsEndAt !== Offset.absent && !(result === ParseResult.ip && isCredible(packet, endAt));
    let { ipAt } = packet;
    if (isPseudowire) {
      ipAt = packet.labelsEndAt;
      result = enterPseudowire(packet, endAt, capturedEndAt);
    } else if (result === ParseResult.ip && header.read(packet)) result = enter(packet, capturedEndAt);
    else break;
    const mayBePseudowire = result !== ParseResult.ip && packet.labelsEndAt !== Offset.absent;
    if ((result !== ParseResult.ip && !mayBePseudowire) || header.innerAt - packet.frameAt > 0xffff) {
      return parseThroughTunnels(packet, linkType, capturedLength, soundDepth);
    }
    noteLayer(packet, depth, ipAt);
    endAt = header.endAt;
    if (result === ParseResult.ip) soundDepth = depth + 1;
    if (header.network >= 0) {
      networkKey = keyWithin(networkKey, header.network, header.kind === TunnelKind.gre);
      // The underlay's VLANs may differ by direction, and say nothing of this network.
      vlanKey = outerVlanId = 0;
    }
    if (packet.vlanKey !== 0) ({ vlanKey, outerVlanId } = packet);
  }
  if (depth === 0) return result;
  if (soundDepth < depth) return parseThroughTunnels(packet, linkType, capturedLength, soundDepth);
  packet.depth = depth;
  packet.linkType = linkType;
  packet.outerVlanId = outerVlanId;
  packet.vlanKey = networkKey === 0 ? vlanKey : vlanKey === 0 ? networkKey : keyWithin(~networkKey, vlanKey, true);
  packet.networkKey = networkKey;
  packet.fcsAt = fcsAt;
  const headersEndAt = isEchoRequest(packet) ? packet.capturedEndAt : packet.headersEndAt;
  packet.headerLength = (fcsAt === Offset.absent ? headersEndAt : fcsAt + 4) - packet.frameAt;
  return result;
}

/** Parses what `header` carries. */
function enter(packet: Layout, capturedEndAt: number): number {
  const { innerAt, innerLinkType, endAt } = header;
  const limitAt = Math.min(endAt, packet.presentEndAt);
  packet.clear();
  const result =
    innerLinkType === InnerLink.byEtherType
      ? parseEtherType(packet, packet.view.getUint16(header.at + 2), innerAt, limitAt)
      : parseLink(packet, innerLinkType, innerAt, limitAt);
  if (result !== ParseResult.ip) return result;
  if (!parseIp(packet, limitAt, capturedEndAt, endAt)) return ParseResult.malformed;
  const ipEndAt = packet.ipAt + packet.ipBytes;
  const isSound = ipEndAt <= endAt && (ipEndAt <= capturedEndAt || hasWholeHeaders(packet));
  return isSound ? ParseResult.ip : ParseResult.malformed;
}

/** Many MACs start with a 0, as a control word does, and with a VLAN tag such a frame would parse as having one. */
function enterPseudowire(packet: Layout, endAt: number, capturedEndAt: number): number {
  const at = packet.labelsEndAt;
  header.kind = TunnelKind.pseudowire;
  header.at = at;
  header.checksumAt = Offset.absent;
  header.innerLinkType = LinkType.ethernet;
  header.endAt = endAt;
  header.network = -1;
  header.innerAt = at;
  const result = enter(packet, capturedEndAt);
  const isFrame = result === ParseResult.ip || packet.labelsEndAt !== Offset.absent;
  if (isFrame || packet.view.getUint8(at) >> 4 !== 0) return result;
  header.innerAt += CONTROL_WORD_BYTES;
  return enter(packet, capturedEndAt);
}

/** MPLS does not name what it carries, and a MAC may start as an IP header does. */
function isCredible({ view, version, ipAt, ipBytes, ipPayloadAt, headersEndAt }: Layout, endAt: number): boolean {
  if (version === 4 && sumWords(view, ipAt, Math.min(ipPayloadAt, headersEndAt)) === 0xffff) return true;
  const statedBytes = view.getUint16(ipAt + (version === 4 ? 2 : 4));
  const spareBytes = endAt - ipAt - ipBytes;
  return statedBytes !== 0 && (spareBytes === 0 || spareBytes === 4);
}

function noteLayer(packet: Layout, depth: number, ipAt: number): void {
  if (packet.layers.length === 0) packet.layers = new Uint16Array(MAX_TUNNEL_DEPTH * Layer.words);
  const { layers, frameAt } = packet;
  const at = depth * Layer.words;
  layers[at + Layer.kind] = header.kind;
  layers[at + Layer.ipAt] = ipAt - frameAt;
  layers[at + Layer.headerAt] = header.at - frameAt;
  layers[at + Layer.checksumAt] = header.checksumAt === Offset.absent ? 0 : header.checksumAt - frameAt;
  layers[at + Layer.innerAt] = header.innerAt - frameAt;
  layers[at + Layer.innerLinkType] = header.innerLinkType;
}

/** Exact for one VNI or one key of up to 24 bits, and else a hash. */
function keyWithin(outerKey: number, id: number, isGre: boolean): number {
  if (outerKey === 0 && id <= MAX_VNI) return NetworkKey.tunnel | NetworkKey.exact | (Number(isGre) << 24) | id;
  let hash = Math.imul(Math.imul(outerKey, 0x9e3779b1) ^ id, 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 15), 0xc2b2ae35);
  return NetworkKey.tunnel | NetworkKey.hashed | (hash >>> 4);
}
