import { Protocol, TcpFlag } from '@snf/packet';
import { copyBytes, fold, Ipv4, Ipv6, setIpLength, sumWords, Tcp } from '@snf/packet/internal';
import type { Batch } from '../batch.ts';
import { MAX_IP_BYTES } from '../mtu.ts';
import { askToCut, Vnet } from './vnet.ts';

export const MAX_RUN_PACKETS: number = 128;
export const MAX_HEAD_BYTES: number = Vnet.bytes + Ipv6.bytes + 60;

/** Version 4, and no options. */
const PLAIN_IPV4: number = 0x45;
const FRAGMENT_BITS: number = 0x3fff;
/** PSH, in the word that starts with the TCP header's length. */
const PSH_BIT: number = TcpFlag.psh << 16;

/**
 * Packets of one batch that can leave as one segment, because the kernel would cut that into the same packets again.
 * It judges them as the NFs left them, so what a chain dropped, resized or treated unlike its neighbours ends a run.
 */
export class Run {
  readonly indexes: Uint16Array = new Uint16Array(MAX_RUN_PACKETS);
  count: number = 0;
  /** The IP and TCP headers, which each packet has. */
  headerBytes: number = 0;
  private isIpv4: boolean = false;
  private tcpOffset: number = 0;
  private stepBytes: number = 0;
  private dataBytes: number = 0;
  private isPushed: boolean = false;

  /** Starts anew, and returns false unless the packet is plain TCP data that others could follow. */
  start({ view, offsets, capturedLengths }: Batch, index: number): boolean {
    const ipAt = offsets[index];
    const length = capturedLengths[index];
    this.count = 0;
    if (length <= Ipv4.bytes + Tcp.minBytes) return false;
    this.isIpv4 = view.getUint8(ipAt) === PLAIN_IPV4;
    this.tcpOffset = this.isIpv4 ? Ipv4.bytes : Ipv6.bytes;
    if (length <= this.tcpOffset + Tcp.minBytes || !this.isPlainTcp(view, ipAt)) return false;
    const tcpAt = ipAt + this.tcpOffset;
    const tcpBytes = (view.getUint8(tcpAt + Tcp.lengthAt) >>> 4) * 4;
    this.headerBytes = this.tcpOffset + tcpBytes;
    this.stepBytes = this.dataBytes = length - this.headerBytes;
    if (tcpBytes < Tcp.minBytes || this.stepBytes <= 0) return false;
    if ((view.getUint8(tcpAt + Tcp.flagsAt) & ~TcpFlag.ece) !== TcpFlag.ack) return false;
    this.isPushed = false;
    this.indexes[this.count++] = index;
    return true;
  }

  /** Adds the packet if it is the next one of this run. */
  extend(batch: Batch, index: number): boolean {
    const { count, headerBytes, stepBytes, dataBytes } = this;
    const { view, offsets } = batch;
    if (this.isPushed || count === MAX_RUN_PACKETS || dataBytes !== count * stepBytes) return false;
    const payloadBytes = batch.capturedLengths[index] - headerBytes;
    if (payloadBytes <= 0 || payloadBytes > stepBytes || headerBytes + dataBytes + payloadBytes > MAX_IP_BYTES)
      return false;
    const first = this.indexes[0];
    if (!this.follows(view, offsets[first], offsets[index])) return false;
    if (!this.isSound(batch, index) || (count === 1 && !this.isSound(batch, first))) return false;
    this.isPushed = (view.getUint8(offsets[index] + this.tcpOffset + Tcp.flagsAt) & TcpFlag.psh) !== 0;
    this.dataBytes += payloadBytes;
    this.indexes[this.count++] = index;
    return true;
  }

  /** Writes the `virtio_net_hdr` and the headers that go before the payloads, and returns their length. */
  writeHead({ view, offsets }: Batch, head: DataView): number {
    const { headerBytes, tcpOffset } = this;
    const length = headerBytes + this.dataBytes;
    const tcpAt = Vnet.bytes + tcpOffset;
    copyBytes(view, offsets[this.indexes[0]], head, Vnet.bytes, headerBytes);
    setIpLength(head, Vnet.bytes, length);
    if (this.isPushed) head.setUint8(tcpAt + Tcp.flagsAt, head.getUint8(tcpAt + Tcp.flagsAt) | TcpFlag.psh);
    askToCut(head, 0, length, this.stepBytes);
    return Vnet.bytes + headerBytes;
  }

  private isPlainTcp(view: DataView, ipAt: number): boolean {
    if (!this.isIpv4) return view.getUint8(ipAt) >>> 4 === 6 && view.getUint8(ipAt + Ipv6.protocolAt) === Protocol.tcp;
    const isFragment = (view.getUint16(ipAt + Ipv4.fragmentAt) & FRAGMENT_BITS) !== 0;
    return !isFragment && view.getUint8(ipAt + Ipv4.protocolAt) === Protocol.tcp;
  }

  /** Whether the headers at `ipAt` are the first packet's, but for what cutting changes. */
  private follows(view: DataView, firstAt: number, ipAt: number): boolean {
    const { tcpOffset, isIpv4 } = this;
    const flips = (offset: number): number => view.getInt32(firstAt + offset) ^ view.getInt32(ipAt + offset);
    const gain = (offset: number): number => (view.getInt32(ipAt + offset) - view.getInt32(firstAt + offset)) | 0;
    // The masks leave out lengths and checksums.
    let differs = isIpv4
      ? ((flips(0) | flips(8)) & ~0xffff) | (gain(Ipv4.idAt) ^ (this.count << 16))
      : flips(0) | (flips(Ipv6.lengthAt) & 0xffff);
    for (let at = isIpv4 ? Ipv4.addressesAt : Ipv6.addressesAt; at < tcpOffset + Tcp.seqAt; at += 4)
      differs |= flips(at);
    differs |= (gain(tcpOffset + Tcp.seqAt) ^ this.dataBytes) | flips(tcpOffset + Tcp.ackAt);
    differs |= (flips(tcpOffset + Tcp.lengthAt) & ~PSH_BIT) | (flips(tcpOffset + Tcp.checksumAt) & 0xffff);
    for (let at = tcpOffset + Tcp.minBytes; at < this.headerBytes; at += 4) differs |= flips(at);
    return differs === 0;
  }

  /** The kernel makes lengths and checksums anew, which must not mend a packet that is broken. */
  private isSound({ view, offsets, capturedLengths }: Batch, index: number): boolean {
    const ipAt = offsets[index];
    const length = capturedLengths[index];
    const hasRightIpHeader = this.isIpv4
      ? view.getUint16(ipAt + Ipv4.lengthAt) === length && sumWords(view, ipAt, ipAt + Ipv4.bytes) === 0xffff
      : view.getUint16(ipAt + Ipv6.lengthAt) === length - Ipv6.bytes;
    if (!hasRightIpHeader) return false;
    const addressesAt = ipAt + (this.isIpv4 ? Ipv4.addressesAt : Ipv6.addressesAt);
    return fold(sumWords(view, addressesAt, ipAt + length) + Protocol.tcp + length - this.tcpOffset) === 0xffff;
  }
}
