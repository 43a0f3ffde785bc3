import type { Layout } from './layout.ts';

// The fast path: Ethernet, then IPv4 with no options or fragments, then a whole TCP or UDP header, and no room for
// an FCS. Offsets are literal to keep it small enough to inline.

/** The length of a plain Ethernet frame's headers, or 0 for any other frame. */
export function plainHeaderLength(view: DataView, at: number, captured: number, present: number): number {
  // The EtherType, with the IP version and header length.
  if (present < 42 || view.getInt32(at + 12) >> 8 !== 0x080045) return 0;
  const fragmentAndProtocol = view.getInt32(at + 20) & 0x3fff00ff;
  const frameLength = view.getUint16(at + 16) + 14;
  let length = 42;
  if (fragmentAndProtocol === 6) {
    if (present < 54) return 0;
    length = 34 + (view.getUint8(at + 46) >> 4) * 4;
    if (length < 54 || length > present) return 0;
  } else if (fragmentAndProtocol !== 17 || view.getUint16(at + 38) !== frameLength - 34) return 0;
  return length > frameLength || (captured >= 64 && captured >= frameLength + 4) ? 0 : length;
}

/** For a frame whose `plainHeaderLength` is known. */
export function layOutPlain(packet: Layout, view: DataView, at: number, captured: number, headerLength: number): void {
  const ipLength = view.getUint16(at + 16);
  const isUdp = headerLength === 42;
  if (packet.isPlain !== true) packet.makePlain();
  packet.checksumAt = isUdp ? at + 40 : at + 50;
  packet.checksumRules = isUdp ? 3 : 1; // pseudoHeader, and for UDP zeroIsUnset
  packet.ipProtocol = isUdp ? 17 : 6;
  packet.headerLength = headerLength;
  packet.ipAt = at + 14;
  packet.ipBytes = ipLength;
  packet.srcAddressAt = at + 26;
  packet.dstAddressAt = at + 30;
  packet.ipPayloadAt = packet.transportAt = packet.srcPortAt = at + 34;
  packet.dstPortAt = at + 36;
  packet.hasPorts = true;
  packet.payloadAt = packet.headersEndAt = at + headerLength;
  packet.capturedEndAt = at + Math.min(captured, ipLength + 14);
}
