import type { Layout } from './layout.ts';

// The fast path's setters, for a plain packet. The arithmetic is RFC 1624's, as in checksum.ts.

/** Takes the address as a signed integer, which a call passes without allocating. */
export function setPlainAddress(packet: Layout, at: number, address: number): void {
  const flips = packet.view.getInt32(at) ^ address;
  if (at === packet.srcAddressAt) flipPlainEnds(packet, flips, 0, 0);
  else flipPlainEnds(packet, 0, flips, 0);
}

export function setPlainPort(packet: Layout, at: number, port: number): void {
  const flips = packet.view.getUint16(at) ^ port;
  flipPlainEnds(packet, 0, 0, at === packet.srcPortAt ? flips << 16 : flips);
}

/** Flips these bits of the addresses and of the word of both ports, and repairs each checksum once. */
export function flipPlainEnds(packet: Layout, srcFlips: number, dstFlips: number, portFlips: number): void {
  if ((srcFlips | dstFlips | portFlips) === 0) return;
  const { view, ipAt, checksumAt } = packet;
  let delta = 0;
  let changedStart = 34;
  if ((srcFlips | dstFlips) !== 0) {
    if (srcFlips !== 0) delta = flip(view, ipAt + 12, srcFlips);
    if (dstFlips !== 0) delta += flip(view, ipAt + 16, dstFlips);
    view.setUint16(ipAt + 10, ~fold((view.getUint16(ipAt + 10) ^ 0xffff) + delta));
    changedStart = 24;
  }
  if (portFlips !== 0) delta += flip(view, ipAt + 20, portFlips);

  const checksum = view.getUint16(checksumAt);
  const isUdp = packet.ipProtocol === 17;
  if (checksum !== 0 || !isUdp) {
    const sum = fold((checksum ^ 0xffff) + delta);
    // With a branch among its arguments, V8 would not inline the store.
    const repaired = isUdp && sum === 0xffff ? sum : sum ^ 0xffff;
    view.setUint16(checksumAt, repaired);
  }
  // From the IP checksum, or from the ports, to the end of the headers.
  if (packet.changedEnd === 0 || packet.changedStart > changedStart) packet.changedStart = changedStart;
  if (packet.changedEnd < packet.headerLength) packet.changedEnd = packet.headerLength;
}

/** Returns what that adds to a checksum's sum. */
function flip(view: DataView, at: number, flips: number): number {
  const before = view.getInt32(at);
  const after = before ^ flips;
  view.setInt32(at, after);
  return (~before >>> 16) + (~before & 0xffff) + (after >>> 16) + (after & 0xffff);
}

function fold(sum: number): number {
  const once = (sum & 0xffff) + (sum >> 16);
  return (once & 0xffff) + (once >> 16);
}
