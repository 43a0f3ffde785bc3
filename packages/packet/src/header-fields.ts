import { formatAddress, parseAddress, readIpv6 } from './address.ts';
import { Protocol } from './constants.ts';
import { setAddress, setIpId, setPort, setTos, setTtl } from './edit-headers.ts';
import { setPlainAddress, setPlainPort } from './edit-plain.ts';
import { fragmentOffsetOf, ipFlagsOf, isFragment } from './fragment-fields.ts';
import { ABSENT, Layout } from './layout.ts';
import type { Address } from './types.ts';

/** The header fields of a `Packet`, read from the bytes and written to them on each use. */
export class HeaderFields extends Layout {
  get srcAddress(): Address {
    return this.ipVersion === 4 ? this.view.getUint32(this.srcAddressAt) : readIpv6(this.view, this.srcAddressAt);
  }

  set srcAddress(address: Address) {
    if (this.isPlain && typeof address === 'number' && address >>> 0 === address) {
      setPlainAddress(this, this.srcAddressAt, address | 0);
    } else setAddress(this, this.srcAddressAt, this.homeAddressAt, address);
  }

  get dstAddress(): Address {
    return this.ipVersion === 4 ? this.view.getUint32(this.dstAddressAt) : readIpv6(this.view, this.dstAddressAt);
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
    return this.view.getUint8(this.ipAt + (this.ipVersion === 4 ? 8 : 7));
  }

  set ttl(ttl: number) {
    setTtl(this, ttl);
  }

  get tos(): number {
    return (this.view.getUint16(this.ipAt) >> (this.ipVersion === 4 ? 0 : 4)) & 255;
  }

  set tos(tos: number) {
    setTos(this, tos);
  }

  get ipId(): number {
    if (this.ipVersion === 4) return this.view.getUint16(this.ipAt + 4);
    return this.fragmentHeaderAt === ABSENT ? 0 : this.view.getUint32(this.fragmentHeaderAt + 4);
  }

  set ipId(id: number) {
    setIpId(this, id);
  }

  get ipFlags(): number {
    return ipFlagsOf(this);
  }

  get fragmentOffset(): number {
    return fragmentOffsetOf(this);
  }

  get isFragment(): boolean {
    return isFragment(this);
  }

  get payloadLength(): number {
    return Math.max(0, this.ipAt + this.ipLength - this.surplusBytes - this.payloadAt);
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
    return this.protocol === Protocol.tcp && this.transportAt + count <= this.headersEndAt;
  }

  private hasIcmpBytes(count: number): boolean {
    const isIcmp = this.protocol === Protocol.icmp || this.protocol === Protocol.icmpv6;
    return isIcmp && this.transportAt + count <= this.headersEndAt;
  }
}
