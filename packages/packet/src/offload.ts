import { fold, sumWords } from './checksum.ts';
import { Protocol } from './constants.ts';
import { writeTransportChecksum } from './full-checksums.ts';
import { ABSENT } from './layout.ts';
import type { PacketView } from './packet-view.ts';

/**
 * Finishes a TCP or UDP checksum that its sender left to a network card, and says whether it did. Such a field holds
 * just the pseudo-header's sum, so other packets cost no pass over their payload, and a corrupt one stays corrupt.
 */
export function finishOffloadedChecksum(packet: PacketView): boolean {
  const { view, checksumAt, protocol, srcAddressAt } = packet;
  if (checksumAt === ABSENT || (protocol !== Protocol.tcp && protocol !== Protocol.udp)) return false;
  const endAt = packet.ipAt + packet.ipLength;
  const addressSum = sumWords(view, srcAddressAt, srcAddressAt + (packet.ipVersion === 4 ? 8 : 32));
  const found = view.getUint16(checksumAt);
  if (found !== fold(addressSum + protocol + endAt - packet.transportAt)) return false;
  if (packet.isFragment || packet.capturedEndAt < endAt) return false;
  writeTransportChecksum(packet);
  return view.getUint16(checksumAt) !== found;
}
