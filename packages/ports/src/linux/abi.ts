// The socket interface of 64-bit little-endian Linux. Its structures are read and written as 32-bit words.
import type { Libc } from '../libc.ts';

export const ARCHITECTURES: readonly string[] = ['x64', 'arm64'];

export enum Family {
  ipv4 = 2,
  ipv6 = 10,
  packet = 17,
}

export enum Level {
  ip = 0,
  socket = 1,
  udp = 17,
  ipv6 = 41,
  packet = 263,
}

export enum SocketOption {
  SO_SNDBUF = 7,
  SO_RCVBUF = 8,
  SO_REUSEPORT = 15,
  SO_RCVBUFFORCE = 33,
  SO_ATTACH_REUSEPORT_CBPF = 51,
  SO_MEMINFO = 55,
}

export enum PacketOption {
  PACKET_ADD_MEMBERSHIP = 1,
  PACKET_STATISTICS = 6,
  PACKET_AUXDATA = 8,
  PACKET_IGNORE_OUTGOING = 23,
}

/** The protocols' options and types of control message, by their names in C. */
export enum Option {
  IP_TOS = 1,
  IP_PKTINFO = 8,
  IP_RECVTOS = 13,
  IP_MTU = 14,
  IP_FREEBIND = 15,
  IPV6_MTU = 24,
  IPV6_RECVPKTINFO = 49,
  IPV6_PKTINFO = 50,
  IPV6_RECVTCLASS = 66,
  IPV6_TCLASS = 67,
  UDP_NO_CHECK6_RX = 102,
  UDP_SEGMENT = 103,
  UDP_GRO = 104,
}

/** The words of a `struct mmsghdr`. */
export enum Header {
  name = 0,
  nameBytes = 2,
  parts = 4,
  partCount = 6,
  control = 8,
  controlBytes = 10,
  messageBytes = 14,
  words = 16,
}

/** The words of a `struct cmsghdr`. */
export enum Control {
  bytes = 0,
  level = 2,
  type = 3,
  data = 4,
}

/** The words that each message has for these. A name is a `sockaddr_in` or `sockaddr_in6`, and a part an `iovec`. */
export enum Room {
  name = 8,
  control = 32,
  part = 4,
}

/** The words that a control message of this length takes up. */
export function controlWords(lengthBytes: number): number {
  return ((lengthBytes + 7) >> 3) << 1;
}

/** Writes a pointer, and the length that follows it. */
export function point(words: Int32Array, at: number, address: number, length: number): void {
  words[at] = address;
  words[at + 1] = address / 2 ** 32;
  words[at + 2] = length;
}

/** The headers of one `recvmmsg` or `sendmmsg`, followed by all that they point to but the data. */
export class Messages {
  readonly words: Int32Array;
  private readonly count: number;
  readonly address: number;

  constructor(libc: Libc, count: number, parts: number) {
    this.count = count;
    this.words = new Int32Array(this.partAt(parts));
    this.address = libc.addressOf(this.words);
    for (let message = 0; message < count; message++) {
      const at = message * Header.words;
      point(this.words, at + Header.name, this.address + this.nameAt(message) * 4, Room.name * 4);
      point(this.words, at + Header.control, this.address + this.controlAt(message) * 4, Room.control * 4);
    }
  }

  nameAt(message: number): number {
    return this.count * Header.words + message * Room.name;
  }

  controlAt(message: number): number {
    return this.nameAt(this.count) + message * Room.control;
  }

  setPart(part: number, address: number, sizeBytes: number): void {
    point(this.words, this.partAt(part), address, sizeBytes);
  }

  setParts(message: number, firstPart: number, parts: number): void {
    point(this.words, message * Header.words + Header.parts, this.address + this.partAt(firstPart) * 4, parts);
  }

  private partAt(part: number): number {
    return this.controlAt(this.count) + part * Room.part;
  }
}
