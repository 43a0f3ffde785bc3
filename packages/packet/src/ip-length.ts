import { repairIpv4Checksum, wordDelta } from './checksum.ts';
import type { Layout } from './layout.ts';

enum IpHeader {
  ipv4Bytes = 20,
  ipv6Bytes = 40,
}

export function fixedHeaderBytes(isIpv4: boolean): number {
  return isIpv4 ? IpHeader.ipv4Bytes : IpHeader.ipv6Bytes;
}

/** IPv6's length field leaves out the fixed header. */
export function maxIpLength(isIpv4: boolean): number {
  return 0xffff + (isIpv4 ? 0 : IpHeader.ipv6Bytes);
}

/** The length of the whole packet, by its header. */
export function statedLength(ip: Uint8Array): number {
  return ip[0] >> 4 === 4 ? (ip[2] << 8) | ip[3] : IpHeader.ipv6Bytes + ((ip[4] << 8) | ip[5]);
}

/** Writes the header's length field. The packet has to be parsed again after it. */
export function stateLength(packet: Layout, ipLength: number): void {
  const { view, ipAt } = packet;
  if (packet.version === 6) {
    view.setUint16(ipAt + 4, ipLength - IpHeader.ipv6Bytes);
    return;
  }
  const before = view.getUint16(ipAt + 2);
  if (before === ipLength) return;
  view.setUint16(ipAt + 2, ipLength);
  repairIpv4Checksum(packet, wordDelta(before, ipLength));
}
