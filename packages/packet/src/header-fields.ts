import { formatAddress, parseAddress, readIpv6, writeIpv6 } from './address.ts';
import { checkField, show } from './check-field.ts';
import {
  commit,
  longDelta,
  repairIpv4Checksum,
  repairSctpChecksum,
  repairTransportChecksum,
  sumWords,
  wordDelta,
} from './checksum.ts';
import { Protocol } from './constants.ts';
import { crc32cStep } from './crc.ts';
import { setPlainAddress, setPlainPort } from './edit-plain.ts';
import { ChecksumRule, Layout, Offset } from './layout.ts';
import { macOf } from './link-header.ts';
import { readMss, writeMss } from './tcp-mss.ts';
import type { Address } from './types.ts';

/** The header fields of a `Packet`, read from the bytes and written to them on each use. */
export class HeaderFields extends Layout {
  get ipVersion(): 4 | 6 {
    return this.version;
  }

  get protocol(): number {
    return this.ipProtocol;
  }

  get wireLength(): number {
    return this.wireBytes;
  }

  get ipLength(): number {
    return this.ipBytes;
  }

  get vlanId(): number {
    return this.outerVlanId;
  }

  get srcMac(): string | undefined {
    return macOf(this, 'src');
  }

  get dstMac(): string | undefined {
    return macOf(this, 'dst');
  }

  get srcAddress(): Address {
    return this.version === 4 ? this.view.getUint32(this.srcAddressAt) : readIpv6(this.view, this.srcAddressAt);
  }

  set srcAddress(address: Address) {
    if (this.isPlain && typeof address === 'number' && address >>> 0 === address) {
      setPlainAddress(this, this.srcAddressAt, address | 0);
    } else setAddress(this, this.srcAddressAt, this.homeAddressAt, address);
  }

  get dstAddress(): Address {
    return this.version === 4 ? this.view.getUint32(this.dstAddressAt) : readIpv6(this.view, this.dstAddressAt);
  }

  set dstAddress(address: Address) {
    if (this.isPlain && typeof address === 'number' && address >>> 0 === address) {
      setPlainAddress(this, this.dstAddressAt, address | 0);
    } else setAddress(this, this.dstAddressAt, this.finalDestinationAt, address);
  }

  get srcIp(): string {
    return formatAddress(this.srcAddress);
  }

  set srcIp(text: string) {
    this.srcAddress = parseAddress(text);
  }

  get dstIp(): string {
    return formatAddress(this.dstAddress);
  }

  set dstIp(text: string) {
    this.dstAddress = parseAddress(text);
  }

  get srcPort(): number {
    return this.srcPortAt < 0 ? 0 : this.view.getUint16(this.srcPortAt);
  }

  set srcPort(port: number) {
    if (this.isPlain && typeof port === 'number' && (port & 0xffff) === port) setPlainPort(this, this.srcPortAt, port);
    else setPort(this, this.srcPortAt, port);
  }

  get dstPort(): number {
    return this.dstPortAt < 0 ? 0 : this.view.getUint16(this.dstPortAt);
  }

  set dstPort(port: number) {
    if (this.isPlain && typeof port === 'number' && (port & 0xffff) === port) setPlainPort(this, this.dstPortAt, port);
    else setPort(this, this.dstPortAt, port);
  }

  get ttl(): number {
    return this.view.getUint8(this.ipAt + (this.version === 4 ? 8 : 7));
  }

  set ttl(ttl: number) {
    checkField('ttl', ttl, 255);
    if (this.version === 4) setIpBits(this, this.ipAt + 8, 0xff00, ttl << 8);
    else setIpBits(this, this.ipAt + 6, 0x00ff, ttl);
  }

  get tos(): number {
    return (this.view.getUint16(this.ipAt) >> (this.version === 4 ? 0 : 4)) & 255;
  }

  set tos(tos: number) {
    checkField('tos', tos, 255);
    if (this.version === 4) setIpBits(this, this.ipAt, 0x00ff, tos);
    else setIpBits(this, this.ipAt, 0x0ff0, tos << 4);
  }

  get ipId(): number {
    if (this.version === 4) return this.view.getUint16(this.ipAt + 4);
    return this.fragmentHeaderAt === Offset.absent ? 0 : this.view.getUint32(this.fragmentHeaderAt + 4);
  }

  set ipId(id: number) {
    checkField('ipId', id, this.version === 4 ? 0xffff : 0xffffffff);
    if (this.version === 4) setIpBits(this, this.ipAt + 4, 0xffff, id);
    else if (this.fragmentHeaderAt !== Offset.absent) setFragmentId(this, this.fragmentHeaderAt + 4, id);
  }

  get payloadLength(): number {
    return Math.max(0, this.ipAt + this.ipBytes - this.surplusBytes - this.payloadAt);
  }

  get tcpSeq(): number {
    return this.hasTcpBytes(8) ? this.view.getUint32(this.transportAt + 4) : 0;
  }

  get tcpAck(): number {
    return this.hasTcpBytes(12) ? this.view.getUint32(this.transportAt + 8) : 0;
  }

  get tcpFlags(): number {
    return this.hasTcpBytes(14) ? this.view.getUint8(this.transportAt + 13) : 0;
  }

  get tcpWindow(): number {
    return this.hasTcpBytes(16) ? this.view.getUint16(this.transportAt + 14) : 0;
  }

  get tcpMss(): number {
    return readMss(this);
  }

  set tcpMss(mss: number) {
    checkField('tcpMss', mss, 0xffff);
    writeMss(this, mss);
  }

  get icmpType(): number {
    return this.hasIcmpBytes(1) ? this.view.getUint8(this.transportAt) : 0;
  }

  get icmpCode(): number {
    return this.hasIcmpBytes(2) ? this.view.getUint8(this.transportAt + 1) : 0;
  }

  get icmpId(): number {
    return this.hasIcmpBytes(6) ? this.view.getUint16(this.transportAt + 4) : 0;
  }

  get icmpSeq(): number {
    return this.hasIcmpBytes(8) ? this.view.getUint16(this.transportAt + 6) : 0;
  }

  private hasTcpBytes(count: number): boolean {
    return this.ipProtocol === Protocol.tcp && this.transportAt + count <= this.headersEndAt;
  }

  private hasIcmpBytes(count: number): boolean {
    const isIcmp = this.ipProtocol === Protocol.icmp || this.ipProtocol === Protocol.icmpv6;
    return isIcmp && this.transportAt + count <= this.headersEndAt;
  }
}

/** `standInAt` is where an option holds the address that the pseudo-header has in place of this one. */
function setAddress(packet: Layout, at: number, standInAt: number, address: Address): void {
  if (packet.version !== 4 || typeof address !== 'number' || address >>> 0 !== address) {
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
  if (packet.version !== 6 || !isIpv6(address)) throw addressError(packet.version, address);
  const { view } = packet;
  if (readIpv6(view, at) === address) return;
  const before = sumWords(view, at, at + 16);
  writeIpv6(view, at, address);
  const delta = wordDelta(before, sumWords(view, at, at + 16));
  commit(packet, at, packet.headersEndAt, delta + repairPseudoHeader(packet, standInAt, delta));
}

function repairPseudoHeader(packet: Layout, standInAt: number, delta: number): number {
  const isCovered = standInAt === Offset.absent && (packet.checksumRules & ChecksumRule.pseudoHeader) !== 0;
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

function setPort(packet: Layout, at: number, port: number): void {
  checkField('a port', port, 0xffff);
  if (at === Offset.absent) return;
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

function setFragmentId(packet: Layout, at: number, id: number): void {
  const before = packet.view.getUint32(at);
  if (before === id) return;
  packet.view.setUint32(at, id);
  commit(packet, at, at + 4, longDelta(before, id));
}

function setIpBits(packet: Layout, at: number, mask: number, bits: number): void {
  const before = packet.view.getUint16(at);
  const after = (before & ~mask) | bits;
  if (before === after) return;
  packet.view.setUint16(at, after);
  const delta = wordDelta(before, after);
  commit(packet, at, packet.srcAddressAt, delta + (packet.version === 4 ? repairIpv4Checksum(packet, delta) : 0));
}
