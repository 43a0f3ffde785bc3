import { viewOf } from './bytes.ts';
import { OtherProtocol, Protocol } from './constants.ts';
import { fitsUnder, frameUnder } from './frame-under.ts';
import { maxIpLength, stateLength } from './ip-length.ts';
import { linkHeaderOf } from './link-header.ts';
import { LinkType } from './link-types.ts';
import { parseBare } from './made-packets.ts';
import { PacketView } from './packet-view.ts';
import { isTunnelPort } from './tunnel-header.ts';
import { MAX_TUNNEL_DEPTH } from './tunnel-layers.ts';
import type { MadeFrame, Packet } from './types.ts';

const TUNNEL_PROTOCOLS: readonly number[] = [OtherProtocol.gre, OtherProtocol.ipv4, OtherProtocol.ipv6];
const spare: PacketView = new PacketView();

function open(packet: PacketView, { bytes, wireLength }: MadeFrame, linkType: number): PacketView {
  packet.depthLimit = MAX_TUNNEL_DEPTH;
  packet.parse(bytes, viewOf(bytes), 0, bytes.length, wireLength, linkType);
  return packet;
}

/** A copy of the innermost packet in the tunnels of an IP packet, such as a reassembled one. Undefined if it has none. */
export function openTunnels(ipPacket: Uint8Array): Packet | undefined {
  const packet = open(new PacketView(), { bytes: new Uint8Array(ipPacket), wireLength: ipPacket.length }, LinkType.raw);
  return packet.depth === 0 ? undefined : packet;
}

/** The headers of the packet that a tunnel's first fragment begins to carry. */
export function peekIntoFragment(fragment: PacketView): PacketView | undefined {
  const { view, ipAt, transportAt, ipProtocol, dstPort } = fragment;
  const isUdp = ipProtocol === Protocol.udp;
  const isTunnel = isUdp ? isTunnelPort(dstPort) : TUNNEL_PROTOCOLS.includes(ipProtocol);
  if (!isTunnel || fragment.fragmentOffset !== 0 || fragment.payloadAt >= fragment.capturedEndAt) return undefined;
  // It is made to look like the whole packet, captured in part. Only UDP tells how long that is.
  const maxLength = maxIpLength(true) - (ipAt - fragment.frameAt);
  const length = isUdp ? transportAt - ipAt + view.getUint16(transportAt + 4) : maxLength;
  if (length < fragment.ipBytes || length > maxLength) return undefined;
  const ip = new Uint8Array(fragment.bytes.subarray(ipAt, fragment.capturedEndAt));
  stateLength(parseBare(spare, ip), length);
  spare.view.setUint16(fragment.version === 4 ? 6 : fragment.fragmentHeaderAt - ipAt + 2, 0);
  const link = linkHeaderOf(fragment);
  if (!fitsUnder(link, ip)) return undefined;
  const inner = open(new PacketView(), frameUnder(link, ip, false), link.linkType);
  return inner.depth > fragment.depth && !inner.isFragment ? inner : undefined;
}
