import type { Socket } from 'node:dgram';
import { isIPv6 } from 'node:net';
import { parseAddress } from '@snf/packet';
import type { Koffi } from './libc.ts';
import type { Peer } from './peers.ts';

/** The kernel's limits for one call. */
export const MAX_SEGMENTS: number = 64;
export const MAX_SEGMENTED_BYTES: number = 65_000;

// One block holds a msghdr of 64-bit little-endian Linux, and all that it points to.
const IOVEC_AT: number = 56;
const CONTROL_AT: number = 72;
const CONTROL_BYTES: number = 24;
const NAME_AT: number = 96;
const NAME_BYTES: number = 28;
const DATA_AT: number = 128;
const SOL_UDP: number = 17;
const UDP_SEGMENT: number = 103;

/**
 * Sends a run of equal datagrams with one call, which the kernel or the card cuts up again. Most of a send's cost is
 * the walk through the kernel, and this walks once.
 */
export class SegmentSender {
  /** The caller puts the run here. */
  readonly data: Uint8Array;
  private readonly block: Buffer;
  private readonly sendBlock: () => number;
  private addressee: Peer | undefined = undefined;

  constructor(block: Buffer, blockAddress: bigint, port: number, sendBlock: () => number) {
    this.block = block;
    this.sendBlock = sendBlock;
    this.data = new Uint8Array(block.buffer, block.byteOffset + DATA_AT, MAX_SEGMENTED_BYTES);
    const point = (at: number, targetAt: number, length: number): void => {
      block.writeBigUInt64LE(blockAddress + BigInt(targetAt), at);
      block.writeUInt32LE(length, at + 8);
    };
    point(0, NAME_AT, NAME_BYTES);
    point(16, IOVEC_AT, 1);
    point(32, CONTROL_AT, CONTROL_BYTES);
    point(IOVEC_AT, DATA_AT, 0);
    block.writeUInt32LE(18, CONTROL_AT);
    block.writeUInt32LE(SOL_UDP, CONTROL_AT + 8);
    block.writeUInt32LE(UDP_SEGMENT, CONTROL_AT + 12);
    block.writeUInt16BE(port, NAME_AT + 2);
  }

  /** False if nothing was sent. */
  send(peer: Peer, sizeBytes: number, segmentBytes: number): boolean {
    if (peer !== this.addressee && !this.addressTo(peer)) return false;
    this.block.writeUInt32LE(sizeBytes, IOVEC_AT + 8);
    this.block.writeUInt16LE(segmentBytes, CONTROL_AT + 16);
    return this.sendBlock() >= 0;
  }

  private addressTo(peer: Peer): boolean {
    if (peer.address.includes('%')) return false;
    const hex = parseAddress(peer.address).toString(16);
    const [family, addressAt, digits] = isIPv6(peer.address) ? [10, 8, 32] : [2, 4, 8];
    this.block.writeUInt16LE(family, NAME_AT);
    this.block.write(hex.padStart(digits, '0'), NAME_AT + addressAt, 'hex');
    this.addressee = peer;
    return true;
  }
}

/** Undefined where the machine cannot do it. */
export function openSegmentSender(koffi: Koffi, socket: Socket): SegmentSender | undefined {
  if (!['x64', 'arm64'].includes(process.arch)) return undefined;
  const state = Object.getOwnPropertySymbols(socket).find((symbol) => symbol.description === 'state symbol');
  // Node has no public way to a socket's descriptor.
  const fd: unknown = state && Reflect.get(socket, state)?.handle?.fd;
  if (typeof fd !== 'number') return undefined;
  const libc = koffi.load(null);
  const setsockopt = libc.func('int setsockopt(int fd, int level, int name, void *value, uint32_t size)');
  // A kernel that does not know the option would send each run as one datagram.
  if (setsockopt(fd, SOL_UDP, UDP_SEGMENT, new Int32Array(1), 4) < 0) return undefined;
  const sendmsg = libc.func('long sendmsg(int fd, void *message, int flags)');
  const block = Buffer.alloc(DATA_AT + MAX_SEGMENTED_BYTES);
  return new SegmentSender(block, koffi.address(block), socket.address().port, () => sendmsg(fd, block, 0));
}
