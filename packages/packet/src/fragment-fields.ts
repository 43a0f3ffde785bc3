import { ABSENT, type Layout } from './layout.ts';

export function ipFlagsOf(packet: Layout): number {
  if (packet.ipVersion === 4) return packet.view.getUint8(packet.ipAt + 6) >> 5;
  return packet.fragmentHeaderAt === ABSENT ? 0 : packet.view.getUint8(packet.fragmentHeaderAt + 3) & 1;
}

export function fragmentOffsetOf(packet: Layout): number {
  if (packet.ipVersion === 4) return (packet.view.getUint16(packet.ipAt + 6) & 0x1fff) << 3;
  return packet.fragmentHeaderAt === ABSENT ? 0 : packet.view.getUint16(packet.fragmentHeaderAt + 2) & 0xfff8;
}

/** An atomic fragment, with a fragment header but no other parts, is a whole packet. */
export function isFragment(packet: Layout): boolean {
  if (packet.ipVersion === 4) return (packet.view.getUint16(packet.ipAt + 6) & 0x3fff) !== 0;
  return packet.fragmentHeaderAt !== ABSENT && (packet.view.getUint16(packet.fragmentHeaderAt + 2) & 0xfff9) !== 0;
}
