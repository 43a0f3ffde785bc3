// On a TUN device, a `virtio_net_hdr` before each packet names the work that is left to a network card.

import { endianness } from 'node:os';
import { Protocol } from '@snf/packet';
import { fold, Ipv4, Ipv6, sumWords, Tcp } from '@snf/packet/internal';

export enum Vnet {
  flagsAt = 0,
  kindAt = 1,
  headerBytesAt = 2,
  stepBytesAt = 4,
  sumFromAt = 6,
  sumOffsetAt = 8,
  bytes = 10,
}

enum SegmentKind {
  none = 0,
  tcpOverIpv4 = 1,
  tcpOverIpv6 = 4,
}

const NEEDS_CHECKSUM: number = 1;
const IS_LITTLE_ENDIAN: boolean = endianness() === 'LE';

/** How much data each packet of the segment after the header at `at` is to have; 0 for a single packet. */
export function stepBytesOf(view: DataView, at: number): number {
  if (view.getUint8(at + Vnet.kindAt) === SegmentKind.none) return 0;
  return view.getUint16(at + Vnet.stepBytesAt, IS_LITTLE_ENDIAN);
}

/** Makes a single packet what it would be on the wire. */
export function finishPacket(view: DataView, at: number, endAt: number): void {
  if ((view.getUint8(at + Vnet.flagsAt) & NEEDS_CHECKSUM) === 0) return;
  const fromAt = at + Vnet.bytes + view.getUint16(at + Vnet.sumFromAt, IS_LITTLE_ENDIAN);
  const checksumAt = fromAt + view.getUint16(at + Vnet.sumOffsetAt, IS_LITTLE_ENDIAN);
  if (checksumAt + 2 <= endAt) view.setUint16(checksumAt, sumWords(view, fromAt, endAt) ^ 0xffff || 0xffff);
}

export function askForNothing(view: DataView, at: number): void {
  view.setFloat64(at, 0);
  view.setUint16(at + Vnet.sumOffsetAt, 0);
}

/** For the plain TCP segment of `length` bytes whose headers follow `at`: the kernel is to cut it up and finish its checksums. */
export function askToCut(view: DataView, at: number, length: number, stepBytes: number): void {
  const ipAt = at + Vnet.bytes;
  const isIpv4 = view.getUint8(ipAt) >>> 4 === 4;
  const tcpOffset = isIpv4 ? Ipv4.bytes : Ipv6.bytes;
  const tcpAt = ipAt + tcpOffset;
  view.setUint8(at + Vnet.flagsAt, NEEDS_CHECKSUM);
  view.setUint8(at + Vnet.kindAt, isIpv4 ? SegmentKind.tcpOverIpv4 : SegmentKind.tcpOverIpv6);
  view.setUint16(
    at + Vnet.headerBytesAt,
    tcpOffset + (view.getUint8(tcpAt + Tcp.lengthAt) >>> 4) * 4,
    IS_LITTLE_ENDIAN,
  );
  view.setUint16(at + Vnet.stepBytesAt, stepBytes, IS_LITTLE_ENDIAN);
  view.setUint16(at + Vnet.sumFromAt, tcpOffset, IS_LITTLE_ENDIAN);
  view.setUint16(at + Vnet.sumOffsetAt, Tcp.checksumAt, IS_LITTLE_ENDIAN);
  // It starts from the sum of the pseudo-header, as that now is.
  const addressSum = sumWords(view, ipAt + (isIpv4 ? Ipv4.addressesAt : Ipv6.addressesAt), tcpAt);
  view.setUint16(tcpAt + Tcp.checksumAt, fold(addressSum + Protocol.tcp + length - tcpOffset));
}
