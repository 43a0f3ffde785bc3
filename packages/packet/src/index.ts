import { PacketView as WholePacketView } from './packet-view.ts';
import type { Packet } from './types.ts';

export { formatAddress, parseAddress } from './address.ts';
export { AddressSet } from './address-set.ts';
export { buildFrame, type FrameSpec } from './build-frame.ts';
export { ParseResult, Protocol, TcpFlag } from './constants.ts';
export { checksumsAreValid } from './full-checksums.ts';
export { LinkType } from './link-types.ts';
export type { Address, FlowKey, Packet } from './types.ts';

/** A window on one frame at a time, in someone else's bytes. Make one, and `parse` each frame with it. */
export interface PacketView extends Packet {
  /**
   * Returns a `ParseResult`, and never throws. The other members mean something only after `ParseResult.ip`.
   * `view` covers the same bytes as `bytes`.
   */
  parse(
    bytes: Uint8Array,
    view: DataView,
    offset: number,
    capturedLength: number,
    wireLength: number,
    linkType: number,
  ): number;
  /** Call it after the last change: it repairs an Ethernet FCS that was valid before the first. */
  finish(): void;
}

// The class also holds the parser's offsets, which are not for users to depend on.
export const PacketView: new () => PacketView = WholePacketView;
