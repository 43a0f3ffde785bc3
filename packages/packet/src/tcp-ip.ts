// Where the fields are that differ between the packets of one TCP segment.

import { writeIpv4Checksum } from './compute-checksums.ts';

export enum Ipv4 {
  lengthAt = 2,
  idAt = 4,
  fragmentAt = 6,
  protocolAt = 9,
  checksumAt = 10,
  addressesAt = 12,
  bytes = 20,
}

export enum Ipv6 {
  lengthAt = 4,
  protocolAt = 6,
  addressesAt = 8,
  bytes = 40,
}

export enum Tcp {
  seqAt = 4,
  ackAt = 8,
  lengthAt = 12,
  flagsAt = 13,
  checksumAt = 16,
  urgentAt = 18,
  minBytes = 20,
}

/** For IPv4 it also makes the header checksum anew. */
export function setIpLength(view: DataView, ipAt: number, length: number): void {
  if (view.getUint8(ipAt) >>> 4 === 4) {
    view.setUint16(ipAt + Ipv4.lengthAt, length);
    writeIpv4Checksum(view, ipAt);
  } else view.setUint16(ipAt + Ipv6.lengthAt, length - Ipv6.bytes);
}
