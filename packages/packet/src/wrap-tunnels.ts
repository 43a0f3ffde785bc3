import { viewOf } from './bytes.ts';
import { repairIpv4Checksum, sumWords, wordDelta } from './checksum.ts';
import { writeTransportChecksum } from './compute-checksums.ts';
import { OtherProtocol } from './constants.ts';
import { fitLink } from './fit-link.ts';
import { maxIpLength, stateLength } from './ip-length.ts';
import { Layout } from './layout.ts';
import { type LinkHeader, turnAround } from './link-header.ts';
import { LinkType } from './link-types.ts';
import { parseFrame } from './parse-frame.ts';
import { extensionBytes, isExtension } from './parse-ipv6.ts';
import { InnerLink, Layer, TunnelKind } from './tunnel-layers.ts';

const ETHER_TYPE_AT: number = 12;
const ETHERNET_BYTES: number = 14;
const UDP_BYTES: number = 8;
const outer: Layout = new Layout();

/** What a link header carries. It is longer than its bytes if the IP packet was captured in part. */
export interface Content {
  readonly bytes: Uint8Array;
  readonly length: number;
}

/** Whether every outer IP header can state the length that it would have around so long a packet. */
export function fitsTunnels({ bytes, layers }: LinkHeader, ipLength: number): boolean {
  for (let at = 0; at < layers.length; at += Layer.words) {
    if (layers[at + Layer.kind] === TunnelKind.pseudowire) continue;
    const ipAt = layers[at + Layer.ipAt];
    if (bytes.length - ipAt + ipLength > maxIpLength(bytes[ipAt] >> 4 === 4)) return false;
  }
  return true;
}

/** Puts an IP packet into copies of a link header's tunnels, from the innermost out. */
export function wrapInTunnels(link: LinkHeader, ipPacket: Content, isAnswer: boolean): Content {
  if (!fitsTunnels(link, ipPacket.length)) {
    throw new RangeError(`an IP packet of ${ipPacket.length} bytes is too long for the tunnel that this flow is in`);
  }
  let content = ipPacket;
  let endAt = link.bytes.length;
  for (let at = link.layers.length - Layer.words; at >= 0; at -= Layer.words) {
    const layer = link.layers.subarray(at, at + Layer.words);
    content = wrap(link.bytes.subarray(0, endAt), layer, content, isAnswer);
    endAt = layer[Layer.ipAt];
  }
  return content;
}

function wrap(headers: Uint8Array, layer: Uint16Array, content: Content, isAnswer: boolean): Content {
  const ipAt = layer[Layer.ipAt];
  const kind = layer[Layer.kind];
  const headerAt = layer[Layer.headerAt] - ipAt;
  const isIpv4 = content.bytes[0] >> 4 === 4;
  const own = new Uint8Array(headers.subarray(ipAt, layer[Layer.innerAt]));
  const innerLinkType = layer[Layer.innerLinkType];
  let innerLink = headers.subarray(layer[Layer.innerAt]);
  if (innerLinkType === InnerLink.byEtherType) {
    const etherType = own.subarray(headerAt + 2, headerAt + 4);
    const asEthernet = Uint8Array.of(...new Uint8Array(ETHER_TYPE_AT), ...etherType, ...innerLink);
    const fitted = fitLink(asEthernet, LinkType.ethernet, isIpv4, content.length);
    etherType.set(fitted.subarray(ETHER_TYPE_AT, ETHERNET_BYTES));
    innerLink = fitted.subarray(ETHERNET_BYTES);
  } else {
    innerLink = fitLink(innerLink, innerLinkType, isIpv4, content.length);
    if (isAnswer) turnAround(innerLink, innerLinkType);
  }
  const contentAt = own.length + innerLink.length;
  const length = contentAt + content.length;
  const bytes = new Uint8Array(contentAt + content.bytes.length);
  bytes.set(own);
  bytes.set(innerLink, own.length);
  bytes.set(content.bytes, contentAt);
  if (kind === TunnelKind.pseudowire) return { bytes, length };

  parseOuter(bytes, length);
  const { view } = outer;
  stateLength(outer, length);
  if (isAnswer) swapAddresses();
  if (kind === TunnelKind.ipInIp) stateProtocol(isIpv4 ? OtherProtocol.ipv4 : OtherProtocol.ipv6);
  else if (kind === TunnelKind.pptp) view.setUint16(headerAt + 4, length - own.length);
  else if (kind !== TunnelKind.gre) view.setUint16(headerAt - UDP_BYTES + 4, length - headerAt + UDP_BYTES);
  if (kind === TunnelKind.gtp) view.setUint16(headerAt + 2, length - headerAt - 8);
  if (layer[Layer.checksumAt] === 0) return { bytes, length };

  const checksumAt = layer[Layer.checksumAt] - ipAt;
  view.setUint16(checksumAt, 0);
  if (kind === TunnelKind.gre) view.setUint16(checksumAt, sumWords(view, headerAt, bytes.length) ^ 0xffff);
  else if (bytes.length === length) {
    parseOuter(bytes, length);
    writeTransportChecksum(outer);
  }
  return { bytes, length };
}

function parseOuter(bytes: Uint8Array, length: number): void {
  outer.bytes = bytes;
  outer.view = viewOf(bytes);
  outer.wireBytes = length;
  outer.presentEndAt = bytes.length;
  parseFrame(outer, LinkType.raw, bytes.length);
}

/** The UDP ports stay, since each end of a tunnel listens on the same one. */
function swapAddresses(): void {
  const { bytes, srcAddressAt, dstAddressAt } = outer;
  const src = bytes.slice(srcAddressAt, dstAddressAt);
  bytes.copyWithin(srcAddressAt, dstAddressAt, dstAddressAt + src.length).set(src, dstAddressAt);
}

function stateProtocol(protocol: number): void {
  const { bytes } = outer;
  let at = outer.version === 4 ? 9 : 6;
  if (outer.version === 4 && bytes[at] !== protocol) repairIpv4Checksum(outer, wordDelta(bytes[at], protocol));
  for (let nextAt = 40; isExtension(bytes[at]); ) {
    [at, nextAt] = [nextAt, nextAt + extensionBytes(bytes[at], bytes[nextAt + 1])];
  }
  bytes[at] = protocol;
}
