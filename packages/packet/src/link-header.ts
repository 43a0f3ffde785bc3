import { type Layout, NO_LAYERS, Offset } from './layout.ts';
import { LinkType } from './link-types.ts';
import { Link } from './parse-link.ts';
import { Layer } from './tunnel-layers.ts';

export interface LinkHeader {
  readonly linkType: number;
  /** All that precedes the IP header, opened tunnels included. */
  readonly bytes: Uint8Array;
  readonly hasFcs: boolean;
  /** The `Layer` words of those tunnels. */
  readonly layers: Uint16Array;
}

/** Where a Linux cooked header has the low bytes of its packet type and of its address's length. The address follows. */
interface CookedHeader {
  readonly packetTypeAt: number;
  readonly addressLengthAt: number;
}

enum PacketType {
  toUs = 0,
  broadcast = 1,
  multicast = 2,
  toOthers = 3,
  fromUs = 4,
}

enum Mac {
  bytes = 6,
  groupBit = 1,
  localBit = 2,
}

const COOKED: Readonly<Partial<Record<number, CookedHeader>>> = {
  [LinkType.sll]: { packetTypeAt: 1, addressLengthAt: 5 },
  [LinkType.sll2]: { packetTypeAt: 10, addressLengthAt: 11 },
};
const COOKED_ADDRESS_BYTES: number = 8;
const STARTS_WITH_DIRECTION: readonly number[] = [
  LinkType.pppd,
  LinkType.pppWithDirection,
  LinkType.ciscoHdlcWithDirection,
];
/** Where a serial link's header has its address, if it has one. */
const SERIAL_ADDRESS_AT: Readonly<Partial<Record<number, number>>> = {
  [LinkType.ppp]: 0,
  [LinkType.pppHdlc]: 0,
  [LinkType.ciscoHdlc]: 0,
  [LinkType.ciscoHdlcBsd]: 0,
  [LinkType.pppWithDirection]: 1,
  [LinkType.ciscoHdlcWithDirection]: 1,
};
const HEX: readonly string[] = Array.from({ length: 256 }, (_, byte) => byte.toString(16).padStart(2, '0'));

/** Its `bytes` are a view of the packet's. */
export function linkHeaderOf({ linkType, bytes, frameAt, ipAt, fcsAt, depth, layers }: Layout): LinkHeader {
  return {
    linkType,
    bytes: bytes.subarray(frameAt, ipAt),
    hasFcs: fcsAt !== Offset.absent,
    layers: depth === 0 ? NO_LAYERS : layers.slice(0, depth * Layer.words),
  };
}

export function depthOf(link: LinkHeader): number {
  return link.layers.length / Layer.words;
}

/** The frame that directly holds the IP packet. */
function innermostFrame(packet: Layout): Pick<Layout, 'linkType' | 'bytes' | 'frameAt'> {
  if (packet.depth === 0) return packet;
  const { bytes, frameAt, layers } = packet;
  const at = (packet.depth - 1) * Layer.words;
  return { linkType: layers[at + Layer.innerLinkType], bytes, frameAt: frameAt + layers[at + Layer.innerAt] };
}

/** A cooked header has only the sender's address. */
export function macOf(packet: Layout, end: 'src' | 'dst'): string | undefined {
  const { linkType, bytes, frameAt } = innermostFrame(packet);
  if (linkType === LinkType.ethernet) return formatMac(bytes, frameAt + (end === 'src' ? Mac.bytes : 0));
  const cooked = COOKED[linkType];
  if (cooked === undefined || end === 'dst') return undefined;
  const lengthAt = frameAt + cooked.addressLengthAt;
  return bytes[lengthAt] === Mac.bytes ? formatMac(bytes, lengthAt + 1) : undefined;
}

function formatMac(bytes: Uint8Array, at: number): string {
  let text = HEX[bytes[at]];
  for (let i = 1; i < Mac.bytes; i++) text += `:${HEX[bytes[at + i]]}`;
  return text;
}

/** Whether the link header says that the frame is a broadcast or multicast. */
export function isForLinkGroup(packet: Layout): boolean {
  const { linkType, bytes, frameAt } = innermostFrame(packet);
  if (linkType === LinkType.ethernet) return (bytes[frameAt] & Mac.groupBit) !== 0;
  const cooked = COOKED[linkType];
  if (cooked !== undefined) {
    const type = bytes[frameAt + cooked.packetTypeAt];
    return type === PacketType.broadcast || type === PacketType.multicast;
  }
  const addressAt = SERIAL_ADDRESS_AT[linkType];
  return addressAt !== undefined && bytes[frameAt + addressAt] === Link.ciscoMulticast;
}

/** Makes the header of a frame that of one which goes the other way. */
export function turnAround(header: Uint8Array, linkType: number): void {
  const cooked = COOKED[linkType];
  if (linkType === LinkType.ethernet) {
    const dst = header.slice(0, Mac.bytes);
    // A group's address may not be a source, so a local one stands in.
    if ((dst[0] & Mac.groupBit) !== 0) dst[0] = (dst[0] & ~Mac.groupBit) | Mac.localBit;
    header.copyWithin(0, Mac.bytes, 2 * Mac.bytes).set(dst, Mac.bytes);
  } else if (cooked !== undefined) {
    const { packetTypeAt, addressLengthAt } = cooked;
    const type = header[packetTypeAt];
    if (type !== PacketType.toOthers) {
      header[packetTypeAt] = type === PacketType.fromUs ? PacketType.toUs : PacketType.fromUs;
    }
    // The header never told the address of the new sender.
    header.fill(0, addressLengthAt, addressLengthAt + 1 + COOKED_ADDRESS_BYTES);
  }
  if (STARTS_WITH_DIRECTION.includes(linkType)) header[0] = header[0] === 0 ? 1 : 0;
  const addressAt = SERIAL_ADDRESS_AT[linkType];
  if (addressAt !== undefined && header[addressAt] === Link.ciscoMulticast) header[addressAt] = Link.ciscoUnicast;
}
