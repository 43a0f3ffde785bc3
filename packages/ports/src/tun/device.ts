import { closeSync, constants, openSync } from 'node:fs';
import { type Libc, loadLibcFor } from '../libc.ts';
import { Vnet } from './vnet.ts';

// From linux/if_tun.h, linux/sockios.h and linux/if.h.
const TUNSETIFF: number = 0x400454ca;
const TUNSETOFFLOAD: number = 0x400454d0;
const TUNGETIFF: number = 0x800454d2;
const TUNSETVNETHDRSZ: number = 0x400454d8;
/** TUN_F_CSUM, TUN_F_TSO4 and TUN_F_TSO6. */
const OFFLOADS: number = 0x7;
const SIOCGIFFLAGS: number = 0x8913;
const SIOCSIFFLAGS: number = 0x8914;
const SIOCGIFMTU: number = 0x8921;
const SIOCGIFTXQLEN: number = 0x8942;
const SIOCSIFTXQLEN: number = 0x8943;
const IFF_UP: number = 0x1;
const IFF_TUN: number = 0x1;
const IFF_NO_PI: number = 0x1000;
const IFF_VNET_HDR: number = 0x4000;
const AF_INET: number = 2;
const SOCK_DGRAM: number = 2;
const NAME_BYTES: number = 16;

/** About what a tunnel's socket buffer holds. The kernel's 500 would lose bursts. */
const QUEUE_PACKETS: number = 4096;

/** A `struct ifreq`. */
class DeviceRequest {
  readonly bytes: Uint8Array = new Uint8Array(40);
  readonly flags: Uint16Array = new Uint16Array(this.bytes.buffer, NAME_BYTES, 1);
  readonly queuePackets: Int32Array = new Int32Array(this.bytes.buffer, NAME_BYTES, 1);
  readonly mtu: Int32Array = this.queuePackets;
  private readonly libc: Libc;

  constructor(libc: Libc, name: string) {
    this.libc = libc;
    this.bytes.set(Buffer.from(name));
  }

  run(fd: number, request: number): void {
    if (this.libc.ioctl(fd, request, this.bytes) < 0) throw this.libc.error();
  }
}

function bringUp(libc: Libc, request: DeviceRequest): void {
  const control = libc.socket(AF_INET, SOCK_DGRAM, 0);
  try {
    request.run(control, SIOCGIFFLAGS);
    // A device that is up was set up by someone else, perhaps because we may not.
    if ((request.flags[0] & IFF_UP) !== 0) return;
    request.flags[0] |= IFF_UP;
    request.run(control, SIOCSIFFLAGS);
    request.run(control, SIOCGIFTXQLEN);
    request.queuePackets[0] = Math.max(request.queuePackets[0], QUEUE_PACKETS);
    // Only a help, and refused in a user namespace.
    libc.ioctl(control, SIOCSIFTXQLEN, request.bytes);
  } finally {
    if (control >= 0) closeSync(control);
  }
}

/** Undefined if the device is gone. */
export function deviceMtu(libc: Libc, name: string): number | undefined {
  const control = libc.socket(AF_INET, SOCK_DGRAM, 0);
  if (control < 0) return undefined;
  const request = new DeviceRequest(libc, name);
  const result = libc.ioctl(control, SIOCGIFMTU, request.bytes);
  closeSync(control);
  return result < 0 ? undefined : request.mtu[0];
}

/** Whether each packet that is read or written comes after a `virtio_net_hdr`. */
export function hasVnetHeaders(libc: Libc, fd: number): boolean {
  const request = new DeviceRequest(libc, '');
  return libc.ioctl(fd, TUNGETIFF, request.bytes) >= 0 && (request.flags[0] & IFF_VNET_HDR) !== 0;
}

/** A kernel that refuses goes on finishing and cutting packets itself. Those in the queue stay as they are. */
export function setOffloads(libc: Libc, fd: number, areOn: boolean): void {
  libc.ioctl(fd, TUNSETOFFLOAD, areOn ? OFFLOADS : 0);
}

function attach(libc: Libc, fd: number, request: DeviceRequest): void {
  request.flags[0] = IFF_TUN | IFF_NO_PI | IFF_VNET_HDR;
  if (libc.ioctl(fd, TUNSETIFF, request.bytes) < 0) {
    request.flags[0] = IFF_TUN | IFF_NO_PI;
    request.run(fd, TUNSETIFF);
  }
  // A persistent device keeps what its last user set.
  libc.ioctl(fd, TUNSETVNETHDRSZ, new Uint8Array(Int32Array.of(Vnet.bytes).buffer));
  setOffloads(libc, fd, false);
}

function causeOf({ code = '', message }: NodeJS.ErrnoException, name: string): string {
  const causes: Record<string, string> = {
    EPERM: `permission denied; run with CAP_NET_ADMIN, or have root run: ip tuntap add ${name} mode tun user $USER && ip link set ${name} up`,
    EACCES: 'permission denied on /dev/net/tun; run as root, or have root run: chmod 666 /dev/net/tun',
    ENOENT: '/dev/net/tun is missing; run modprobe tun, or give the container that device',
    EBUSY: 'it is in use by another program',
    EINVAL: 'a device of that name exists, and is not a single-queue TUN device',
  };
  return causes[code === 'ENODEV' ? 'ENOENT' : code] ?? message;
}

/** Creates the device, or attaches to a persistent one, and brings it up. Returns its non-blocking fd. */
export async function openTun(name: string): Promise<number> {
  if (!/^[!-~]{1,15}$/.test(name) || /[/:%]|^\.\.?$/.test(name)) {
    throw new Error(
      `${JSON.stringify(name)} is not a device name: use 1 to 15 ASCII characters, with no space, "/", ":" or "%"`,
    );
  }
  const libc = await loadLibcFor('TUN');
  let fd: number | undefined;
  try {
    fd = openSync('/dev/net/tun', constants.O_RDWR | constants.O_NONBLOCK);
    const request = new DeviceRequest(libc, name);
    attach(libc, fd, request);
    bringUp(libc, request);
    return fd;
  } catch (error) {
    if (fd !== undefined) closeSync(fd);
    throw new Error(`cannot open the TUN device ${name}: ${causeOf(error as Error, name)}`);
  }
}
