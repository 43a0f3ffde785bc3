import { ParseResult } from '@snf/packet';
import type { PacketView } from '@snf/packet/internal';
import type { Batch } from '../batch.ts';
import type { Tunnel } from '../port.ts';
import type { Transport } from '../transport.ts';
import type { PathRoom } from './path-room.ts';
import type { Troubles } from './troubles.ts';

/** What the two directions of a tunnel's port share. */
export interface TunnelParts {
  readonly ingress: Tunnel;
  readonly transport: Transport;
  readonly room: PathRoom;
  readonly troubles: Troubles;
}

/** Undefined if the frame is not IP. */
export function parseInto(
  packet: PacketView,
  { bytes, view }: Batch,
  frameAt: number,
  length: number,
  linkType: number,
): PacketView | undefined {
  return packet.parse(bytes, view, frameAt, length, length, linkType) === ParseResult.ip ? packet : undefined;
}
