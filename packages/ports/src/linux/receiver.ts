import { Inbox, MAX_BATCH_BYTES, MAX_DATAGRAM_BYTES } from '../batch.ts';
import { ECN_MASK } from '../ecn.ts';
import type { Libc, Watch } from '../libc.ts';
import type { TransportListener } from '../transport.ts';
import { Control, controlWords, Header, Level, Messages, Option, Room } from './abi.ts';
import type { Routes } from './routes.ts';

const SLOTS: number = 64;
/** Not a power of two, or every slot would start in the same set of the cache. */
const SLOT_BYTES: number = MAX_DATAGRAM_BYTES + 192;
/** One full batch, so that the rest of the event loop gets its turn. */
const DATAGRAMS_PER_TURN: number = 256;
/** For the main socket. While turns are slow, a backlog would wait there, where no bound on overload sees it. */
const CATCHING_UP_DATAGRAMS: number = 1024;
/** More than a buffer holds, so that a flood cannot keep `skip` going. */
const MAX_SKIPPED: number = 8192;

function slotAt(call: number, slot: number): number {
  return MAX_BATCH_BYTES + (call * SLOTS + slot) * SLOT_BYTES;
}

/** Reads many datagrams with each system call, and with each its outer ECN field and the address that it targeted. */
export class Receiver {
  /** The slots lie behind its slab, in the same bytes, so that a copy from one needs no view. */
  readonly inbox: Inbox;
  private readonly libc: Libc;
  private readonly routes: Routes;
  private readonly listener: TransportListener;
  /** One for each receive that a courier may have made. The first also serves this thread's. */
  private readonly calls: Messages[];
  private readonly fd: number;
  /** How many messages a call asks for: fewer while each holds a run of datagrams. */
  wanted: number = SLOTS;
  /** How many it has taken. */
  datagrams: number = 0;
  afterRead: (() => void) | undefined = undefined;
  private watch: Watch | undefined;

  constructor(libc: Libc, fd: number, routes: Routes, listener: TransportListener, calls: number) {
    this.libc = libc;
    this.fd = fd;
    this.routes = routes;
    this.listener = listener;
    this.inbox = new Inbox(listener, calls * SLOTS * SLOT_BYTES);
    const address = libc.addressOf(this.inbox.slab.bytes);
    this.calls = Array.from({ length: calls }, (_, call) => {
      const messages = new Messages(libc, SLOTS, SLOTS);
      for (let slot = 0; slot < SLOTS; slot++) {
        messages.setPart(slot, address + slotAt(call, slot), MAX_DATAGRAM_BYTES);
        messages.setParts(slot, slot, 1);
      }
      return messages;
    });
    this.resume();
  }

  get addresses(): bigint[] {
    return this.calls.map(({ address }) => BigInt(address));
  }

  resume(): void {
    this.watch ??= this.libc.watch(this.fd, () => {
      this.read(this.fd, CATCHING_UP_DATAGRAMS);
      this.afterRead?.();
    });
  }

  pause(): void {
    this.watch?.close();
    this.watch = undefined;
  }

  /** One turn's worth, from any socket of the port. Returns whether that emptied it. */
  read(fd: number, most: number = DATAGRAMS_PER_TURN): boolean {
    const limit = this.datagrams + most;
    let isEmpty = false;
    // The listener may close the socket whenever it is handed a batch.
    while (this.datagrams < limit && !isEmpty && this.watch !== undefined) {
      const count = this.libc.recvmmsg(fd, this.calls[0].words, this.wanted, 0, null);
      isEmpty = count < this.wanted;
      if (count > 0) this.take(0, count);
    }
    this.inbox.deliver();
    return isEmpty;
  }

  /** Puts the messages that a call has brought into the inbox. */
  take(call: number, count: number): void {
    let datagrams = 0;
    for (let slot = 0; slot < count; slot++) datagrams += this.takeMessage(call, slot);
    this.wanted = Math.min(SLOTS, Math.ceil((DATAGRAMS_PER_TURN * count) / datagrams));
    this.datagrams += datagrams;
  }

  /** Throws away what waits in a socket, and returns how many datagrams that was. */
  skip(fd: number): number {
    const { words } = this.calls[0];
    let skipped = 0;
    for (let count = SLOTS; count === SLOTS && skipped < MAX_SKIPPED; skipped += count) {
      count = Math.max(0, this.libc.recvmmsg(fd, words, SLOTS, 0, null));
      for (let slot = 0; slot < count; slot++) words[slot * Header.words + Header.controlBytes] = Room.control * 4;
    }
    return skipped;
  }

  /** Returns how many datagrams the message held. */
  private takeMessage(call: number, slot: number): number {
    const { inbox } = this;
    const messages = this.calls[call];
    const { words } = messages;
    const headerAt = slot * Header.words;
    const controlAt = messages.controlAt(slot);
    const controlEndAt = controlAt + (words[headerAt + Header.controlBytes] >> 2);
    // The kernel has put the length that it used in the place of the room.
    words[headerAt + Header.controlBytes] = Room.control * 4;
    const messageBytes = words[headerAt + Header.messageBytes];
    let stepBytes = messageBytes;
    let ecn = 0;
    let targetAt = 0;
    let targetWords = 0;
    for (let at = controlAt; at < controlEndAt; at += controlWords(words[at + Control.bytes])) {
      const isIpv4 = words[at + Control.level] === Level.ip;
      const type = words[at + Control.type];
      if (words[at + Control.level] === Level.udp) stepBytes = words[at + Control.data];
      else if (type === (isIpv4 ? Option.IP_TOS : Option.IPV6_TCLASS)) ecn = words[at + Control.data] & ECN_MASK;
      // IPv4 on an IPv6 socket brings both kinds. Only its own has an address to answer a broadcast from.
      else if (isIpv4 || targetWords === 0) {
        targetAt = at + Control.data + (isIpv4 ? 1 : 0);
        targetWords = isIpv4 ? 1 : 5;
      }
    }
    const nameAt = messages.nameAt(slot);
    const sourcePort = ((words[nameAt] >>> 8) & 0xff00) | (words[nameAt] >>> 24);
    const route = this.routes.find(words, nameAt, targetAt, targetWords);
    const firstAt = slotAt(call, slot);
    const slotEndAt = firstAt + messageBytes;
    let datagrams = 0;
    for (let at = firstAt; at < slotEndAt || datagrams === 0; at += stepBytes, datagrams++) {
      const sizeBytes = Math.min(stepBytes, slotEndAt - at);
      inbox.slab.bytes.copyWithin(inbox.nextAt, at, at + sizeBytes);
      this.listener.handleDatagram(inbox.nextAt + sizeBytes, route, sourcePort, ecn);
      if (inbox.isFull) inbox.deliver();
    }
    return datagrams;
  }
}
