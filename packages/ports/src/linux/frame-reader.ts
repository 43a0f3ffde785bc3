import { LinkType, ParseResult } from '@snf/packet';
import { finishOffloadedChecksum, MAX_TUNNEL_DEPTH, PacketView } from '@snf/packet/internal';
import { Inbox, MAX_BATCH_BYTES } from '../batch.ts';
import type { Libc } from '../libc.ts';
import type { PortListener } from '../port.ts';
import { Control, Header, Messages, Room } from './abi.ts';
import { Hardware, linkTypeOf } from './packet-socket.ts';

const SLOTS: number = 64;
/** Offload merges segments into frames of 64 KB, and with BIG TCP into longer ones. Unused pages cost nothing. */
const MAX_FRAME_BYTES: number = 262_144;
/** Not a power of two, or every slot would start in the same set of the cache. */
const SLOT_BYTES: number = MAX_FRAME_BYTES + 192;
/** One full batch, so that the rest of the event loop gets its turn. */
const CALLS_PER_TURN: number = 4;
const MSG_DONTWAIT: number = 0x40;
const PACKET_OUTGOING: number = 4;
const MACS_BYTES: number = 12;
const TAG_BYTES: number = 4;
const VLAN_TYPE: number = 0x8100;

/** The words of a `struct tpacket_auxdata`. */
enum Aux {
  status = 0,
  wireBytes = 1,
  vlan = 4,
}

enum Status {
  checksumNotReady = 8,
  hasVlan = 0x10,
  hasVlanType = 0x40,
}

/** Reads a packet socket's frames, many with each system call, and makes them what they were on the wire. */
export class FrameReader {
  readonly inbox: Inbox;
  /** How many frames were longer than a slot. */
  oversized: number = 0;
  private readonly libc: Libc;
  private readonly fd: number;
  private readonly messages: Messages;
  private readonly packet: PacketView = new PacketView();

  constructor(libc: Libc, fd: number, listener: PortListener) {
    this.libc = libc;
    this.fd = fd;
    this.inbox = new Inbox(listener, SLOTS * SLOT_BYTES);
    this.messages = new Messages(libc, SLOTS, SLOTS);
    const firstSlot = libc.addressOf(this.inbox.slab.bytes) + MAX_BATCH_BYTES;
    for (let slot = 0; slot < SLOTS; slot++) {
      this.messages.setPart(slot, firstSlot + slot * SLOT_BYTES, MAX_FRAME_BYTES - TAG_BYTES);
      this.messages.setParts(slot, slot, 1);
    }
  }

  read(): void {
    let count = SLOTS;
    for (let calls = 0; calls < CALLS_PER_TURN && count === SLOTS; calls++) {
      count = this.libc.recvmmsg(this.fd, this.messages.words, SLOTS, MSG_DONTWAIT, null);
      for (let slot = 0; slot < count; slot++) this.take(slot);
    }
    this.inbox.deliver();
  }

  private take(slot: number): void {
    const { messages, inbox } = this;
    const { words } = messages;
    const headerAt = slot * Header.words;
    const auxAt = messages.controlAt(slot) + Control.data;
    // The kernel has put the lengths that it used in the place of the room.
    words[headerAt + Header.controlBytes] = Room.control * 4;
    words[headerAt + Header.nameBytes] = Room.name * 4;
    const hardwareAndType = words[messages.nameAt(slot) + 2];
    const hardware = hardwareAndType & 0xffff;
    // Loopback shows each packet as it leaves and as it comes, on a kernel that cannot be told not to.
    if (hardware === Hardware.loopback && ((hardwareAndType >> 16) & 0xff) === PACKET_OUTGOING) return;
    const sizeBytes = words[headerAt + Header.messageBytes];
    if (sizeBytes < words[auxAt + Aux.wireBytes]) {
      this.oversized++;
      return;
    }
    if (inbox.isFull || inbox.nextAt + sizeBytes + TAG_BYTES > MAX_BATCH_BYTES) inbox.deliver();
    const { bytes, view } = inbox.slab;
    const linkType = linkTypeOf(hardware) ?? LinkType.raw;
    const status = words[auxAt + Aux.status];
    const at = inbox.nextAt;
    const tagBytes = status & Status.hasVlan && linkType === LinkType.ethernet ? TAG_BYTES : 0;
    const slotAt = MAX_BATCH_BYTES + slot * SLOT_BYTES;
    bytes.copyWithin(at + tagBytes, slotAt, slotAt + sizeBytes);
    if (tagBytes > 0) {
      const vlan = words[auxAt + Aux.vlan];
      bytes.copyWithin(at, slotAt, slotAt + MACS_BYTES);
      view.setUint16(at + MACS_BYTES, status & Status.hasVlanType ? vlan >>> 16 : VLAN_TYPE);
      view.setUint16(at + MACS_BYTES + 2, vlan);
    }
    if (status & Status.checksumNotReady) this.finishChecksum(at, sizeBytes + tagBytes, linkType);
    inbox.keep(at, at + sizeBytes + tagBytes, linkType);
  }

  /** The unfinished one may be in a tunnel. The kernel has then reckoned the outer ones with its finished value. */
  private finishChecksum(at: number, length: number, linkType: number): void {
    const { packet } = this;
    const { bytes, view } = this.inbox.slab;
    for (let limit = MAX_TUNNEL_DEPTH; limit >= 0; limit = packet.depth - 1) {
      packet.depthLimit = limit;
      if (packet.parse(bytes, view, at, length, length, linkType) !== ParseResult.ip) return;
      finishOffloadedChecksum(packet);
    }
  }
}
