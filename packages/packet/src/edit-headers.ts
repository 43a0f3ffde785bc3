import { formatAddress, readIpv6, writeIpv6 } from './address.ts';
import { sumWords, wordDelta } from './checksum.ts';
import { crc32cStep } from './crc.ts';
import { ABSENT, ChecksumRule, type Layout } from './layout.ts';
import { commit, longDelta, repairIpv4Checksum, repairSctpChecksum, repairTransportChecksum } from './repair.ts';
import type { Address } from './types.ts';

/** `standInAt` is where an option holds the address that the pseudo-header has in place of this one. */
export function setAddress(packet: Layout, at: number, standInAt: number, address: Address): void {
  if (packet.ipVersion !== 4 || typeof address !== 'number' || address >>> 0 !== address) {
    setIpv6Address(packet, at, standInAt, address);
    return;
  }
  const before = packet.view.getUint32(at);
  if (before === address) return;
  packet.view.setUint32(at, address);
  const delta = longDelta(before, address);
  const repairs = repairIpv4Checksum(packet, delta) + repairPseudoHeader(packet, standInAt, delta);
  commit(packet, packet.ipAt + 10, packet.headersEndAt, delta + repairs);
}

function setIpv6Address(packet: Layout, at: number, standInAt: number, address: Address): void {
  if (packet.ipVersion !== 6 || !isIpv6(address)) throw addressError(packet.ipVersion, address);
  const { view } = packet;
  if (readIpv6(view, at) === address) return;
  const before = sumWords(view, at, at + 16);
  writeIpv6(view, at, address);
  const delta = wordDelta(before, sumWords(view, at, at + 16));
  commit(packet, at, packet.headersEndAt, delta + repairPseudoHeader(packet, standInAt, delta));
}

function repairPseudoHeader(packet: Layout, standInAt: number, delta: number): number {
  const isCovered = standInAt === ABSENT && (packet.checksumRules & ChecksumRule.pseudoHeader) !== 0;
  return isCovered ? repairTransportChecksum(packet, delta) : 0;
}

function isIpv6(address: Address): address is bigint {
  return typeof address === 'bigint' && BigInt.asUintN(128, address) === address;
}

function addressError(version: number, address: Address): Error {
  if (isIpv6(address) || (typeof address === 'number' && address >>> 0 === address)) {
    const family = version === 4 ? 6 : 4;
    return new TypeError(`cannot put the IPv${family} address ${formatAddress(address)} in an IPv${version} packet`);
  }
  const expected = version === 4 ? 'an unsigned 32-bit number' : 'an unsigned 128-bit bigint';
  const hint = typeof address === 'string' ? '; srcIp and dstIp take text' : '';
  return new TypeError(`an IPv${version} address must be ${expected}, not ${show(address)}${hint}`);
}

export function setPort(packet: Layout, at: number, port: number): void {
  if (typeof port !== 'number' || (port & 0xffff) !== port) throw rangeError('a port', 0xffff, port);
  if (at === ABSENT) return;
  const before = packet.view.getUint16(at);
  if (before === port) return;
  packet.view.setUint16(at, port);
  const delta = wordDelta(before, port);
  const flipped = before ^ port;
  const repair =
    packet.checksumRules === ChecksumRule.crc32c
      ? repairSctpChecksum(packet, crc32cStep(crc32cStep(0, flipped >> 8), flipped & 255), at + 2)
      : repairTransportChecksum(packet, delta);
  commit(packet, packet.transportAt, packet.headersEndAt, delta + repair);
}

export function setIpId(packet: Layout, id: number): void {
  const max = packet.ipVersion === 4 ? 0xffff : 0xffffffff;
  if (!Number.isInteger(id) || id < 0 || id > max) throw rangeError('ipId', max, id);
  if (packet.ipVersion === 4) setIpBits(packet, packet.ipAt + 4, 0xffff, id);
  else if (packet.fragmentHeaderAt !== ABSENT) setFragmentId(packet, packet.fragmentHeaderAt + 4, id);
}

function setFragmentId(packet: Layout, at: number, id: number): void {
  const before = packet.view.getUint32(at);
  if (before === id) return;
  packet.view.setUint32(at, id);
  commit(packet, at, at + 4, longDelta(before, id));
}

export function setTtl(packet: Layout, ttl: number): void {
  checkByte('ttl', ttl);
  if (packet.ipVersion === 4) setIpBits(packet, packet.ipAt + 8, 0xff00, ttl << 8);
  else setIpBits(packet, packet.ipAt + 6, 0x00ff, ttl);
}

export function setTos(packet: Layout, tos: number): void {
  checkByte('tos', tos);
  if (packet.ipVersion === 4) setIpBits(packet, packet.ipAt, 0x00ff, tos);
  else setIpBits(packet, packet.ipAt, 0x0ff0, tos << 4);
}

function setIpBits(packet: Layout, at: number, mask: number, bits: number): void {
  const before = packet.view.getUint16(at);
  const after = (before & ~mask) | bits;
  if (before === after) return;
  packet.view.setUint16(at, after);
  const delta = wordDelta(before, after);
  commit(packet, at, packet.srcAddressAt, delta + (packet.ipVersion === 4 ? repairIpv4Checksum(packet, delta) : 0));
}

function checkByte(name: string, value: number): void {
  if (typeof value !== 'number' || (value & 255) !== value) throw rangeError(name, 255, value);
}

function rangeError(name: string, max: number, value: unknown): Error {
  return new RangeError(`${name} must be a whole number from 0 to ${max}, not ${show(value)}`);
}

function show(value: unknown): string {
  if (typeof value === 'bigint') return `${value}n`;
  return typeof value === 'string' ? `"${value}"` : String(value);
}
