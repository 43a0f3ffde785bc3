import type { Address } from '@snf/packet';

const MAX_IPV6_ADDRESS: bigint = (1n << 128n) - 1n;
const scratch: DataView = new DataView(new ArrayBuffer(16));

export function isAddress(value: unknown, isIpv6: boolean): value is Address {
  if (isIpv6) return typeof value === 'bigint' && value >= 0n && value <= MAX_IPV6_ADDRESS;
  return typeof value === 'number' && value >>> 0 === value;
}

export function isPort(value: unknown): value is number {
  return typeof value === 'number' && (value & 0xffff) === value;
}

/** Writes one word for IPv4, and four for IPv6. */
export function storeAddress(address: Address, words: Int32Array, at: number): void {
  if (typeof address === 'number') {
    words[at] = address;
    return;
  }
  scratch.setBigUint64(0, address >> 64n);
  scratch.setBigUint64(8, address);
  for (let word = 0; word < 4; word++) words[at + word] = scratch.getInt32(word * 4);
}

export function loadAddress(words: Int32Array, at: number, isIpv6: boolean): Address {
  if (!isIpv6) return words[at] >>> 0;
  for (let word = 0; word < 4; word++) scratch.setInt32(word * 4, words[at + word]);
  return (scratch.getBigUint64(0) << 64n) | scratch.getBigUint64(8);
}
