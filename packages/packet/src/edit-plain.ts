import type { Layout } from './layout.ts';

// The fast path's setters, for a packet that `parsePlain` took. They call nothing, so that they cost little even where
// the compiler has no room left to inline them. The arithmetic is RFC 1624's, as in checksum.ts.

/** Takes the address as a signed integer, which a call passes without allocating. */
export function setPlainAddress(packet: Layout, at: number, address: number): void {
  const { view, checksumAt } = packet;
  const before = view.getInt32(at);
  if (before === address) return;
  view.setInt32(at, address);
  const delta = (~before >>> 16) + (~before & 0xffff) + (address >>> 16) + (address & 0xffff);

  const ipChecksumAt = packet.ipAt + 10;
  let sum = (view.getUint16(ipChecksumAt) ^ 0xffff) + delta;
  sum = (sum & 0xffff) + (sum >> 16);
  view.setUint16(ipChecksumAt, ~(sum + (sum >> 16)));

  const checksum = view.getUint16(checksumAt);
  const isUdp = packet.ipProtocol === 17;
  if (checksum !== 0 || !isUdp) {
    sum = (checksum ^ 0xffff) + delta;
    sum = (sum & 0xffff) + (sum >> 16);
    if (sum !== 0xffff || !isUdp) sum = ~(sum + (sum >> 16));
    view.setUint16(checksumAt, sum);
  }
  // From the IP checksum to the end of the headers.
  if (packet.changedEnd === 0 || packet.changedStart > 24) packet.changedStart = 24;
  if (packet.changedEnd < packet.headerLength) packet.changedEnd = packet.headerLength;
}

export function setPlainPort(packet: Layout, at: number, port: number): void {
  const { view, checksumAt } = packet;
  const before = view.getUint16(at);
  if (before === port) return;
  view.setUint16(at, port);

  const checksum = view.getUint16(checksumAt);
  const isUdp = packet.ipProtocol === 17;
  if (checksum !== 0 || !isUdp) {
    let sum = (checksum ^ 0xffff) + (before ^ 0xffff) + port;
    sum = (sum & 0xffff) + (sum >> 16);
    if (sum !== 0xffff || !isUdp) sum = ~(sum + (sum >> 16));
    view.setUint16(checksumAt, sum);
  }
  // From the ports to the end of the headers.
  if (packet.changedEnd === 0 || packet.changedStart > 34) packet.changedStart = 34;
  if (packet.changedEnd < packet.headerLength) packet.changedEnd = packet.headerLength;
}
