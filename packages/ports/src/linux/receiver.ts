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
const CALLS_PER_TURN: number = 4;
/** More than a buffer holds, so that a flood cannot keep `skip` going. */
const MAX_SKIPPED: number = 8192;

/** Reads many datagrams with each system call, and with each its outer ECN field and the address that it targeted. */
export class Receiver {
  /** The slots lie behind its slab, in the same bytes, so that a copy from one needs no view. */
  readonly inbox: Inbox;
  private readonly libc: Libc;
  private readonly routes: Routes;
  private readonly listener: TransportListener;
  private readonly messages: Messages;
  private watch: Watch | undefined;

  constructor(libc: Libc, fd: number, routes: Routes, listener: TransportListener) {
    this.libc = libc;
    this.routes = routes;
    this.listener = listener;
    this.inbox = new Inbox(listener, SLOTS * SLOT_BYTES);
    this.messages = new Messages(libc, SLOTS, SLOTS);
    const firstSlot = libc.addressOf(this.inbox.slab.bytes) + MAX_BATCH_BYTES;
    for (let slot = 0; slot < SLOTS; slot++) {
      this.messages.setPart(slot, firstSlot + slot * SLOT_BYTES, MAX_DATAGRAM_BYTES);
      this.messages.setParts(slot, slot, 1);
    }
    this.watch = libc.watch(fd, () => this.read(fd));
  }

  close(): void {
    this.watch?.close();
    this.watch = undefined;
  }

  /** One turn's worth, from any socket of the port. Returns whether that emptied it. */
  read(fd: number): boolean {
    const { inbox } = this;
    let count = SLOTS;
    // The listener may close the socket whenever it is handed a batch.
    for (let calls = 0; calls < CALLS_PER_TURN && count === SLOTS && this.watch !== undefined; calls++) {
      count = this.libc.recvmmsg(fd, this.messages.words, SLOTS, 0, null);
      for (let slot = 0; slot < count; slot++) {
        this.take(slot);
        if (inbox.isFull) inbox.deliver();
      }
    }
    inbox.deliver();
    return count < SLOTS;
  }

  /** Throws away what waits in a socket, and returns how many datagrams that was. */
  skip(fd: number): number {
    const { words } = this.messages;
    let skipped = 0;
    for (let count = SLOTS; count === SLOTS && skipped < MAX_SKIPPED; skipped += count) {
      count = Math.max(0, this.libc.recvmmsg(fd, words, SLOTS, 0, null));
      for (let slot = 0; slot < count; slot++) words[slot * Header.words + Header.controlBytes] = Room.control * 4;
    }
    return skipped;
  }

  private take(slot: number): void {
    const { messages, inbox } = this;
    const { words } = messages;
    const headerAt = slot * Header.words;
    const controlAt = messages.controlAt(slot);
    const controlEndAt = controlAt + (words[headerAt + Header.controlBytes] >> 2);
    // The kernel has put the length that it used in the place of the room.
    words[headerAt + Header.controlBytes] = Room.control * 4;
    let ecn = 0;
    let targetAt = 0;
    let targetWords = 0;
    for (let at = controlAt; at < controlEndAt; at += controlWords(words[at + Control.bytes])) {
      const isIpv4 = words[at + Control.level] === Level.ip;
      const type = words[at + Control.type];
      if (type === (isIpv4 ? Option.IP_TOS : Option.IPV6_TCLASS)) ecn = words[at + Control.data] & ECN_MASK;
      // IPv4 on an IPv6 socket brings both kinds. Only its own has an address to answer a broadcast from.
      else if (isIpv4 || targetWords === 0) {
        targetAt = at + Control.data + (isIpv4 ? 1 : 0);
        targetWords = isIpv4 ? 1 : 5;
      }
    }
    const nameAt = messages.nameAt(slot);
    const sourcePort = ((words[nameAt] >>> 8) & 0xff00) | (words[nameAt] >>> 24);
    const route = this.routes.find(words, nameAt, targetAt, targetWords);
    const slotAt = MAX_BATCH_BYTES + slot * SLOT_BYTES;
    const sizeBytes = words[headerAt + Header.messageBytes];
    inbox.slab.bytes.copyWithin(inbox.nextAt, slotAt, slotAt + sizeBytes);
    this.listener.handleDatagram(inbox.nextAt + sizeBytes, route, sourcePort, ecn);
  }
}
