import { closeSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { parseAddress } from '@snf/packet';
import type { Libc } from '../libc.ts';
import { isWildcard } from '../peers.ts';
import { BUFFER_BYTES } from '../transport.ts';
import { Family, Level, Option, Room, SocketOption } from './abi.ts';

/** SOCK_DGRAM, SOCK_NONBLOCK and SOCK_CLOEXEC. */
const SOCKET_TYPE: number = 0x2 | 0x800 | 0x80000;

/** The word of SO_MEMINFO's answer that counts drops. */
const DROPS_AT: number = 8;

export function nameOf(libc: Libc, address: string, port: number): Buffer {
  const [host, zone] = address.split('%');
  const [family, addressAt, digits] = isIPv6(host) ? [Family.ipv6, 8, 32] : [Family.ipv4, 4, 8];
  const name = Buffer.alloc(Room.name * 4);
  name.writeUInt16LE(family, 0);
  name.writeUInt16BE(port, 2);
  name.write(parseAddress(host).toString(16).padStart(digits, '0'), addressAt, 'hex');
  if (zone !== undefined) name.writeUInt32LE(Number(zone) || libc.interfaceIndex(zone), 24);
  return name;
}

/** A non-blocking UDP socket that Node knows nothing of. */
export class UdpSocket {
  readonly fd: number;
  private readonly libc: Libc;

  /** Throws the system's error. */
  constructor(
    libc: Libc,
    address: string,
    port: number,
    { isShared = false, bufferBytes = BUFFER_BYTES }: { isShared?: boolean; bufferBytes?: number } = {},
  ) {
    const name = nameOf(libc, address, port);
    this.libc = libc;
    this.fd = libc.socket(name.readUInt16LE(0), SOCKET_TYPE, 0);
    if (this.fd < 0) throw libc.error();
    // Before the bind, so that they hold for the first datagram.
    this.set(Level.socket, SocketOption.SO_RCVBUF, bufferBytes);
    this.set(Level.socket, SocketOption.SO_SNDBUF, BUFFER_BYTES);
    if (isShared) this.sharePort();
    // An IPv6 socket may hear IPv4 too.
    this.set(Level.ip, Option.IP_RECVTOS, 1);
    if (isWildcard(address)) this.set(Level.ip, Option.IP_PKTINFO, 1);
    if (isIPv6(address)) this.setIpv6Options(isWildcard(address));
    if (libc.bind(this.fd, name, name.length) < 0) {
      const error = libc.error();
      this.close();
      throw error;
    }
  }

  get port(): number {
    const name = Buffer.alloc(Room.name * 4);
    this.libc.getsockname(this.fd, name, Int32Array.of(name.length));
    return name.readUInt16BE(2);
  }

  /** The smaller of the sizes that the system reports. */
  get bufferBytes(): number {
    return Math.min(this.get(Level.socket, SocketOption.SO_RCVBUF), this.get(Level.socket, SocketOption.SO_SNDBUF));
  }

  /** A kernel that cannot would send a whole run as one datagram. */
  get canSegment(): boolean {
    return this.set(Level.udp, Option.UDP_SEGMENT, 0);
  }

  /** Whether a run of datagrams that the kernel has merged may come as one message. */
  takeRuns(areWanted: boolean): void {
    this.set(Level.udp, Option.UDP_GRO, Number(areWanted));
  }

  get drops(): number {
    const info = new Int32Array(DROPS_AT + 1);
    this.libc.getsockopt(this.fd, Level.socket, SocketOption.SO_MEMINFO, info, Int32Array.of(info.byteLength));
    return info[DROPS_AT] >>> 0;
  }

  sharePort(): void {
    this.set(Level.socket, SocketOption.SO_REUSEPORT, 1);
  }

  /** Sets the classic BPF program that picks among the sockets which share its port. */
  steerBy(program: Int32Array): boolean {
    // A `struct sock_fprog`, followed by the steps that it points to.
    const headerWords = 4;
    const words = new Int32Array(headerWords + program.length);
    const address = this.libc.addressOf(words) + headerWords * 4;
    words.set([program.length / 2, 0, address, address / 2 ** 32, ...program]);
    const option = SocketOption.SO_ATTACH_REUSEPORT_CBPF;
    return this.libc.setsockopt(this.fd, Level.socket, option, words, headerWords * 4) === 0;
  }

  /** Connects the socket, which sends nothing. Undefined if there is no route. */
  mtuTo(name: Int32Array): number | undefined {
    if (this.libc.connect(this.fd, name, name.byteLength) < 0) return undefined;
    const isIpv4 = (name[0] & 0xffff) === Family.ipv4;
    return (isIpv4 ? this.get(Level.ip, Option.IP_MTU) : this.get(Level.ipv6, Option.IPV6_MTU)) || undefined;
  }

  close(): void {
    closeSync(this.fd);
  }

  private setIpv6Options(hearsEveryAddress: boolean): void {
    this.set(Level.ipv6, Option.IPV6_RECVTCLASS, 1);
    // RFC 7348 demands it, and RFC 6935 allows it for a tunnel's port.
    this.set(Level.udp, Option.UDP_NO_CHECK6_RX, 1);
    if (!hearsEveryAddress) return;
    this.set(Level.ipv6, Option.IPV6_RECVPKTINFO, 1);
    // Else an address that is ours only by a local route could be targeted, but not be a source.
    this.set(Level.ip, Option.IP_FREEBIND, 1);
  }

  private set(level: Level, option: Option | SocketOption, value: number): boolean {
    return this.libc.setsockopt(this.fd, level, option, Int32Array.of(value), 4) === 0;
  }

  private get(level: Level, option: Option | SocketOption): number {
    const value = new Int32Array(1);
    this.libc.getsockopt(this.fd, level, option, value, Int32Array.of(4));
    return value[0];
  }
}
