import type { Layout } from './layout.ts';

/**
 * The fast path: Ethernet, then IPv4 with no options or fragments, then a whole TCP or UDP header, and no room for
 * an FCS. False leaves the frame to the general parsers. Offsets are literal to keep it small enough to inline.
 */
export function parsePlain(packet: Layout, view: DataView, at: number, captured: number, present: number): boolean {
  // The EtherType, with the IP version and header length.
  if (present < 42 || view.getInt32(at + 12) >> 8 !== 0x080045 || (view.getUint16(at + 20) & 0x3fff) !== 0)
    return false;
  const ipLength = view.getUint16(at + 16);
  const frameLength = ipLength + 14;
  const protocol = view.getUint8(at + 23);
  let headerLength = 42;
  if (protocol === 6) {
    if (present < 54) return false;
    headerLength = 34 + (view.getUint8(at + 46) >> 4) * 4;
    if (headerLength < 54 || headerLength > present) return false;
    packet.checksumAt = at + 50;
    packet.checksumRules = 1; // pseudoHeader
  } else {
    if (protocol !== 17 || view.getUint16(at + 38) !== ipLength - 20) return false;
    packet.checksumAt = at + 40;
    packet.checksumRules = 3; // pseudoHeader and zeroIsUnset
  }
  if (headerLength > frameLength || (captured >= 64 && captured >= frameLength + 4)) return false;

  if (!packet.isPlain) packet.makePlain();
  packet.headerLength = headerLength;
  packet.ipAt = at + 14;
  packet.ipBytes = ipLength;
  packet.ipProtocol = protocol;
  packet.srcAddressAt = at + 26;
  packet.dstAddressAt = at + 30;
  packet.ipPayloadAt = packet.transportAt = packet.srcPortAt = at + 34;
  packet.dstPortAt = at + 36;
  packet.hasPorts = true;
  packet.payloadAt = packet.headersEndAt = at + headerLength;
  packet.capturedEndAt = at + Math.min(captured, frameLength);
  return true;
}
