import { PacketView as WholePacketView } from './packet-view.ts';
import type { MadeFrame, Packet } from './types.ts';

export { formatAddress, parseAddress } from './address.ts';
export { AddressSet } from './address-set.ts';
export { buildFrame, type FrameSpec } from './build-frame.ts';
export { buildIpPacket, type IpPacketSpec } from './build-ip-packet.ts';
export { ParseResult, Protocol, TcpFlag } from './constants.ts';
export { checksumsAreValid } from './full-checksums.ts';
export { LinkType } from './link-types.ts';
export { openTunnels } from './open-tunnels.ts';
export type { Address, FlowKey, MadeFrame, Packet, ReplyFields } from './types.ts';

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
  /**
   * Call it after the last change. It repairs the checksums over bytes that were changed in the packet's arrays, and an
   * Ethernet FCS that was valid. If no checksum can follow such a change, it undoes that and throws.
   */
  finish(): void;
  /** True once `setPayload` or `replace` has moved the frame out of the bytes that were parsed. */
  readonly isRebuilt: boolean;
  /** A copy of the frame, if `isRebuilt`. Call `finish` first. */
  rebuiltFrame(): MadeFrame;
}

// The class also holds the parser's offsets, which are not for users to depend on.
export const PacketView: new () => PacketView = WholePacketView;
