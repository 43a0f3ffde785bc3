import { closeSync } from 'node:fs';
import { LinkType } from '@snf/packet';
import { type Libc, loadLibcFor } from '../libc.ts';
import { ARCHITECTURES, Family, Level, PacketOption, Room, SocketOption } from './abi.ts';

/** SOCK_RAW, SOCK_NONBLOCK and SOCK_CLOEXEC. */
const SOCKET_TYPE: number = 0x3 | 0x800 | 0x80000;
/** ETH_P_ALL, in network byte order. */
const EVERY_PROTOCOL: number = 0x0300;
const PACKET_MR_PROMISC: number = 1;
/** A span port cannot be slowed down, and this also holds what comes during a takeover. */
const BUFFER_BYTES: number = 32 * 1024 * 1024;

/** From linux/if_arp.h. */
export enum Hardware {
  ethernet = 1,
  ppp = 512,
  rawIp = 519,
  ipInIp = 768,
  ipv6Tunnel = 769,
  loopback = 772,
  sit = 776,
  none = 0xfffe,
}

/** An AF_PACKET socket that hears all of one interface. It is only ever read. */
export class PacketSocket {
  readonly fd: number;
  private readonly libc: Libc;

  constructor(libc: Libc, fd: number) {
    this.libc = libc;
    this.fd = fd;
  }

  /** -1 once the interface is gone. */
  get interfaceIndex(): number {
    return this.name().readInt32LE(4);
  }

  get hardware(): number {
    return this.name().readUInt16LE(8);
  }

  /** Throws the system's error. The interface is promiscuous until the socket's last holder closes it. */
  listenOn(index: number): void {
    const { libc, fd } = this;
    const name = new Int32Array(Room.name);
    name.set([Family.packet | (EVERY_PROTOCOL << 16), index]);
    if (libc.bind(fd, new Uint8Array(name.buffer), name.byteLength) < 0) throw libc.error();
    if (!this.set(Level.packet, PacketOption.PACKET_ADD_MEMBERSHIP, index, PACKET_MR_PROMISC, 0, 0)) throw libc.error();
    this.set(Level.packet, PacketOption.PACKET_IGNORE_OUTGOING, Number(this.hardware === Hardware.loopback));
  }

  /** How many packets the kernel has dropped since anyone last asked. */
  takeDrops(): number {
    const counts = new Int32Array(2);
    this.libc.getsockopt(this.fd, Level.packet, PacketOption.PACKET_STATISTICS, counts, Int32Array.of(8));
    return counts[1] >>> 0;
  }

  set(level: Level, option: PacketOption | SocketOption, ...words: number[]): boolean {
    return this.libc.setsockopt(this.fd, level, option, Int32Array.from(words), 4 * words.length) === 0;
  }

  private name(): Buffer {
    const name = Buffer.alloc(Room.name * 4);
    this.libc.getsockname(this.fd, name, Int32Array.of(name.length));
    return name;
  }
}

/** Undefined for hardware whose frames cannot be parsed. */
export function linkTypeOf(hardware: number): number | undefined {
  if (hardware === Hardware.ethernet || hardware === Hardware.loopback) return LinkType.ethernet;
  return hardware in Hardware ? LinkType.raw : undefined;
}

/** Returns the fd of a socket that listens on the interface. Rejects with the cause in words for the user. */
export async function openInterface(name: string): Promise<number> {
  const libc = await loadLibcFor('--interface');
  const problem = (cause: string): Error => new Error(`cannot listen on the interface ${name}: ${cause}`);
  if (!ARCHITECTURES.includes(process.arch)) throw problem(`that needs x64 or arm64, and this is ${process.arch}`);
  const index = libc.interfaceIndex(name);
  if (index === 0) throw problem('there is none of that name; "ip link" lists them');
  // With no protocol it hears nothing until it is bound, and so nothing of other interfaces.
  const socket = new PacketSocket(libc, libc.socket(Family.packet, SOCKET_TYPE, 0));
  try {
    if (socket.fd < 0) throw libc.error();
    if (!socket.set(Level.socket, SocketOption.SO_RCVBUFFORCE, BUFFER_BYTES)) {
      socket.set(Level.socket, SocketOption.SO_RCVBUF, BUFFER_BYTES);
    }
    socket.set(Level.packet, PacketOption.PACKET_AUXDATA, 1);
    socket.listenOn(index);
    if (linkTypeOf(socket.hardware) === undefined) throw new Error('it carries neither Ethernet nor bare IP');
    return socket.fd;
  } catch (error) {
    if (socket.fd >= 0) closeSync(socket.fd);
    const { code, message } = error as NodeJS.ErrnoException;
    throw problem(
      code === 'EPERM' || code === 'EACCES' ? 'permission denied; run as root or with CAP_NET_RAW' : message,
    );
  }
}
