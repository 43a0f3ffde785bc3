// The work that a sender left to a network card. On a TUN device, a `virtio_net_hdr` before each packet names it.

import { endianness } from 'node:os';
import { LinkType, ParseResult, Protocol, TcpFlag } from '@snf/packet';
import { PacketView, sumWords, writeIpv4Checksum, writeTransportChecksum } from '@snf/packet/internal';

export enum Vnet {
  flagsAt = 0,
  kindAt = 1,
  segmentBytesAt = 4,
  sumFromAt = 6,
  sumOffsetAt = 8,
  bytes = 10,
}

enum Tcp {
  seqAt = 4,
  lengthAt = 12,
  flagsAt = 13,
  checksumAt = 16,
  minBytes = 20,
}

const NEEDS_CHECKSUM: number = 1;
const IPV4_BYTES: number = 20;
const IPV6_BYTES: number = 40;
const IS_LITTLE_ENDIAN: boolean = endianness() === 'LE';

function isIpv4(view: DataView, ipAt: number): boolean {
  return view.getUint8(ipAt) >>> 4 === 4;
}

function fixedHeaderBytes(view: DataView, ipAt: number): number {
  return isIpv4(view, ipAt) ? IPV4_BYTES : IPV6_BYTES;
}

/** Whether the packet after the header at `at` stands for several TCP packets. */
export function isSegment(view: DataView, at: number): boolean {
  return view.getUint8(at + Vnet.kindAt) !== 0;
}

/** Makes a single packet what it would be on the wire, and its header one that asks for nothing. */
export function finishPacket(view: DataView, at: number, endAt: number): void {
  if (view.getUint8(at + Vnet.flagsAt) & NEEDS_CHECKSUM) {
    const fromAt = at + Vnet.bytes + view.getUint16(at + Vnet.sumFromAt, IS_LITTLE_ENDIAN);
    const checksumAt = fromAt + view.getUint16(at + Vnet.sumOffsetAt, IS_LITTLE_ENDIAN);
    if (checksumAt + 2 <= endAt) view.setUint16(checksumAt, sumWords(view, fromAt, endAt) ^ 0xffff || 0xffff);
  }
  view.setFloat64(at, 0);
  view.setUint16(at + Vnet.sumOffsetAt, 0);
}

/** Gives a plain segment the sum of its pseudo-header as it now is, from which the kernel finishes each packet's checksum. */
export function seedChecksum(view: DataView, ipAt: number, endAt: number): void {
  const tcpAt = ipAt + fixedHeaderBytes(view, ipAt);
  const addressSum = sumWords(view, ipAt + (isIpv4(view, ipAt) ? 12 : 8), tcpAt);
  view.setUint16(tcpAt + Tcp.checksumAt, (addressSum + Protocol.tcp + endAt - tcpAt) % 0xffff || 0xffff);
}

/** A run of TCP packets that came as one, with one header. */
export class Segment {
  /** How many packets it is on the wire. */
  packets: number = 0;
  /** The IP and TCP headers, which each of them has. */
  headerBytes: number = 0;
  /** Whether it is only data, with no IP options and no flag that opens or ends a connection. */
  isPlain: boolean = false;
  private readonly packet: PacketView = new PacketView();
  private tcpOffset: number = 0;
  private stepBytes: number = 0;

  constructor() {
    this.packet.depthLimit = 0;
  }

  /** Reads the one whose `virtio_net_hdr` is at `at`. Returns false if it is not TCP with data. */
  parse(bytes: Uint8Array, view: DataView, at: number, endAt: number): boolean {
    const ipAt = at + Vnet.bytes;
    if (!this.parseHeaders(bytes, view, ipAt, endAt)) return false;
    this.isPlain =
      (bytes[at + Vnet.flagsAt] & NEEDS_CHECKSUM) !== 0 &&
      this.tcpOffset === fixedHeaderBytes(view, ipAt) &&
      (bytes[ipAt + this.tcpOffset + Tcp.flagsAt] & ~(TcpFlag.psh | TcpFlag.ece)) === TcpFlag.ack;
    return this.divide(endAt - ipAt, view.getUint16(at + Vnet.segmentBytesAt, IS_LITTLE_ENDIAN));
  }

  /** As `parse`, for an IP packet that does not say how long its packets are to be. */
  parseToFit(bytes: Uint8Array, view: DataView, ipAt: number, endAt: number, mtuBytes: number): boolean {
    if (!this.parseHeaders(bytes, view, ipAt, endAt)) return false;
    // These give a meaning to where the packet starts.
    if (bytes[ipAt + this.tcpOffset + Tcp.flagsAt] & (TcpFlag.syn | TcpFlag.rst | TcpFlag.urg)) return false;
    return this.divide(endAt - ipAt, mtuBytes - this.headerBytes);
  }

  /** Writes one packet of `ipPacket`, the segment that was parsed, as a network card would. Returns where it ends. */
  cut(ipPacket: Uint8Array, index: number, bytes: Uint8Array, view: DataView, ipAt: number): number {
    const { headerBytes, stepBytes, packet } = this;
    const dataAt = headerBytes + index * stepBytes;
    const data = ipPacket.subarray(dataAt, dataAt + stepBytes);
    const length = headerBytes + data.length;
    bytes.set(ipPacket.subarray(0, headerBytes), ipAt);
    bytes.set(data, ipAt + headerBytes);
    if (isIpv4(view, ipAt)) {
      view.setUint16(ipAt + 2, length);
      view.setUint16(ipAt + 4, view.getUint16(ipAt + 4) + index);
      writeIpv4Checksum(view, ipAt);
    } else view.setUint16(ipAt + 4, length - IPV6_BYTES);
    const tcpAt = ipAt + this.tcpOffset;
    view.setUint32(tcpAt + Tcp.seqAt, view.getUint32(tcpAt + Tcp.seqAt) + index * stepBytes);
    if (index > 0) bytes[tcpAt + Tcp.flagsAt] &= ~TcpFlag.cwr;
    if (index < this.packets - 1) bytes[tcpAt + Tcp.flagsAt] &= ~(TcpFlag.fin | TcpFlag.psh);
    packet.parse(bytes, view, ipAt, length, length, LinkType.raw);
    writeTransportChecksum(packet);
    return ipAt + length;
  }

  private parseHeaders(bytes: Uint8Array, view: DataView, ipAt: number, endAt: number): boolean {
    const { packet } = this;
    const length = endAt - ipAt;
    if (packet.parse(bytes, view, ipAt, length, length, LinkType.raw) !== ParseResult.ip) return false;
    const tcpAt = packet.transportAt;
    if (packet.protocol !== Protocol.tcp || packet.isFragment || packet.ipLength !== length) return false;
    if (tcpAt < ipAt || tcpAt + Tcp.minBytes > endAt) return false;
    const tcpBytes = (bytes[tcpAt + Tcp.lengthAt] >>> 4) * 4;
    this.tcpOffset = tcpAt - ipAt;
    this.headerBytes = this.tcpOffset + tcpBytes;
    return tcpBytes >= Tcp.minBytes && this.headerBytes < length;
  }

  private divide(ipBytes: number, stepBytes: number): boolean {
    this.stepBytes = stepBytes;
    this.packets = Math.ceil((ipBytes - this.headerBytes) / stepBytes);
    return stepBytes > 0;
  }
}
