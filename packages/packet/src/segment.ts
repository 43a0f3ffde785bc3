import { fold, sumWords } from './checksum.ts';
import { transportSum } from './compute-checksums.ts';
import { ParseResult, Protocol, TcpFlag } from './constants.ts';
import { copyBytes } from './copy-bytes.ts';
import { LinkType } from './link-types.ts';
import { PacketView } from './packet-view.ts';
import { Ipv4, Ipv6, Tcp } from './tcp-ip.ts';

/** Bounds on a segment that travels whole. */
export const MAX_SEGMENT_PACKETS: number = 128;
export const MAX_STEP_BYTES: number = 0x7fff;

/** A run of TCP packets that came as one, because its sender left the cutting to a network card. */
export class Segment {
  /** The IP and TCP headers, which each packet has. */
  headerBytes: number = 0;
  tcpOffset: number = 0;
  dataBytes: number = 0;
  readonly packet: PacketView = new PacketView();
  private ipId: number = 0;
  private seq: number = 0;
  private flags: number = 0;
  /** These sums leave out what differs between its packets. */
  private ipSum: number = 0;
  private pseudoHeaderSum: number = 0;

  /** Whether it is only data, with no IP options and no flag that opens or ends a connection. */
  get isPlain(): boolean {
    const { version, tcpFlags } = this.packet;
    const hasNoOptions = this.tcpOffset === (version === 4 ? Ipv4.bytes : Ipv6.bytes);
    return hasNoOptions && (tcpFlags & ~(TcpFlag.psh | TcpFlag.ece)) === TcpFlag.ack;
  }

  /** Returns false if the IP packet is not TCP with data. Its bytes must stay as they are while it is cut. */
  parse(bytes: Uint8Array, view: DataView, ipAt: number, length: number, presentLength: number = length): boolean {
    const { packet } = this;
    if (packet.parse(bytes, view, ipAt, length, length, LinkType.raw, presentLength) !== ParseResult.ip) return false;
    const tcpAt = packet.transportAt;
    if (packet.protocol !== Protocol.tcp || packet.isFragment || packet.ipLength !== length) return false;
    if (tcpAt < ipAt || tcpAt + Tcp.minBytes > ipAt + presentLength) return false;
    const tcpBytes = (bytes[tcpAt + Tcp.lengthAt] >>> 4) * 4;
    this.tcpOffset = tcpAt - ipAt;
    this.headerBytes = this.tcpOffset + tcpBytes;
    this.dataBytes = length - this.headerBytes;
    this.ipId = view.getUint16(ipAt + Ipv4.idAt);
    this.seq = view.getInt32(tcpAt + Tcp.seqAt);
    this.flags = bytes[tcpAt + Tcp.flagsAt];
    const ipHeaderEndAt = packet.version === 4 ? packet.ipPayloadAt : ipAt;
    this.ipSum =
      view.getUint16(ipAt) +
      sumWords(view, ipAt + Ipv4.fragmentAt, ipAt + Ipv4.checksumAt) +
      sumWords(view, ipAt + Ipv4.addressesAt, ipHeaderEndAt);
    this.pseudoHeaderSum = fold(transportSum(packet, tcpAt) + ((length - this.tcpOffset) ^ 0xffff));
    return tcpBytes >= Tcp.minBytes && this.dataBytes > 0;
  }

  /** `stepBytes` is how much data each packet but the last has. */
  packets(stepBytes: number): number {
    return Math.ceil(this.dataBytes / stepBytes);
  }

  /** Writes one of its packets as a network card would, and returns its length. */
  cut(stepBytes: number, index: number, bytes: Uint8Array, view: DataView, ipAt: number): number {
    const { headerBytes, packet } = this;
    const length = this.cutHeaders(stepBytes, index, view, ipAt);
    const dataAt = packet.ipAt + headerBytes + index * stepBytes;
    bytes.set(packet.bytes.subarray(dataAt, dataAt + length - headerBytes), ipAt + headerBytes);
    const tcpAt = ipAt + this.tcpOffset;
    const sum = this.pseudoHeaderSum + length - this.tcpOffset + sumWords(view, tcpAt, ipAt + length);
    view.setUint16(tcpAt + Tcp.checksumAt, fold(sum) ^ 0xffff);
    return length;
  }

  /** As `cut`, without the payload and the TCP checksum. */
  cutHeaders(stepBytes: number, index: number, view: DataView, ipAt: number): number {
    const tcpAt = ipAt + this.tcpOffset;
    const length = this.lengthOf(stepBytes, index);
    copyBytes(this.packet.view, this.packet.ipAt, view, ipAt, this.headerBytes);
    if (this.packet.version === 4) {
      const id = (this.ipId + index) & 0xffff;
      view.setUint16(ipAt + Ipv4.lengthAt, length);
      view.setUint16(ipAt + Ipv4.idAt, id);
      view.setUint16(ipAt + Ipv4.checksumAt, fold(this.ipSum + length + id) ^ 0xffff);
    } else view.setUint16(ipAt + Ipv6.lengthAt, length - Ipv6.bytes);
    view.setInt32(tcpAt + Tcp.seqAt, this.seq + index * stepBytes);
    view.setUint8(tcpAt + Tcp.flagsAt, this.flagsOf(stepBytes, index));
    view.setUint16(tcpAt + Tcp.checksumAt, 0);
    return length;
  }

  /** Whether a packet still has the id, the sequence number and the flags that it was cut with. */
  isAsCut(stepBytes: number, index: number, view: DataView, ipAt: number): boolean {
    const tcpAt = ipAt + this.tcpOffset;
    return (
      (this.packet.version === 6 || view.getUint16(ipAt + Ipv4.idAt) === ((this.ipId + index) & 0xffff)) &&
      view.getInt32(tcpAt + Tcp.seqAt) === ((this.seq + index * stepBytes) | 0) &&
      view.getUint8(tcpAt + Tcp.flagsAt) === this.flagsOf(stepBytes, index)
    );
  }

  private lengthOf(stepBytes: number, index: number): number {
    return this.headerBytes + Math.min(stepBytes, this.dataBytes - index * stepBytes);
  }

  private flagsOf(stepBytes: number, index: number): number {
    const isLast = (index + 1) * stepBytes >= this.dataBytes;
    return this.flags & ~(index > 0 ? TcpFlag.cwr : 0) & ~(isLast ? 0 : TcpFlag.fin | TcpFlag.psh);
  }
}
