import type { PacketView } from '@snf/packet/internal';

/** The low two bits of IPv4's TOS and of IPv6's traffic class (RFC 3168). */
export enum Ecn {
  notCapable = 0,
  capable1 = 1,
  capable0 = 2,
  congested = 3,
}

export const ECN_MASK: number = 3;

/** A frame that is not IP is `undefined`. */
export function ecnOf(packet: PacketView | undefined): Ecn {
  return packet === undefined ? Ecn.notCapable : packet.tos & ECN_MASK;
}

/**
 * Moves a tunnel's mark into the packet that it carried, by figure 4 of RFC 6040. Returns false if the packet must be
 * dropped: it met congestion, and loss is the only sign of that which its ends understand.
 */
export function takeOuterEcn(packet: PacketView | undefined, outer: Ecn): boolean {
  const inner = ecnOf(packet);
  if (packet === undefined || inner === Ecn.notCapable) return outer !== Ecn.congested;
  if (inner !== Ecn.congested && (outer === Ecn.congested || outer === Ecn.capable1)) {
    packet.tos = (packet.tos & ~ECN_MASK) | outer;
    packet.finish();
  }
  return true;
}
