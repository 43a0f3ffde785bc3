import type { Endpoints } from './endpoints.ts';
import { PacketKind } from './schedule.ts';

const HANDSHAKE_PACKETS: number = 3;
const BARE_BYTES: number = 60;
const FULL_BYTES: number = 1434;
/** A flow with more packets is a bulk transfer. One with fewer is a short exchange that stays under 10 KB. */
const BULK_PACKETS: number = 12;

/**
 * The direction and size of each packet of one flow: a handshake, a request, then rounds in which one side sends
 * data and the other answers once. The regular form gives the bytes of any run of packets without a loop.
 */
export class Conversation {
  private readonly endpoints: Endpoints;
  private readonly fixedBytes: number | undefined;
  private handshakePackets: number = 0;
  private roundPackets: number = 0;
  private isUpload: boolean = false;
  private bareBytes: number = 0;
  private requestBytes: number = 0;
  private dataBytes: number = 0;
  private answerBytes: number = 0;

  constructor(endpoints: Endpoints, fixedBytes: number | undefined) {
    this.endpoints = endpoints;
    this.fixedBytes = fixedBytes;
  }

  select(flow: number, packets: number): void {
    const { fixedBytes } = this;
    const hash = this.endpoints.hash(flow);
    const isTcp = this.endpoints.isTcp(flow);
    const isBulk = packets > BULK_PACKETS;
    this.handshakePackets = isTcp && packets >= HANDSHAKE_PACKETS ? HANDSHAKE_PACKETS : 0;
    this.roundPackets = isBulk ? 5 : 2;
    this.isUpload = isBulk && (hash & 3) === 0;
    this.bareBytes = fixedBytes ?? BARE_BYTES;
    this.requestBytes = fixedBytes ?? 80 + ((hash >> 2) & 511);
    this.dataBytes = fixedBytes ?? (isBulk ? FULL_BYTES : 100 + ((hash >> 11) & 1023));
    this.answerBytes = fixedBytes ?? (isTcp && isBulk ? BARE_BYTES : 70 + ((hash >> 21) & 127));
  }

  kindOf(index: number): number {
    if (index < this.handshakePackets) return index;
    if (index === this.handshakePackets) return PacketKind.fromClient;
    return this.isAnswer(index) === this.isUpload ? PacketKind.fromServer : PacketKind.fromClient;
  }

  sizeOf(index: number): number {
    if (index < this.handshakePackets) return this.bareBytes;
    if (index === this.handshakePackets) return this.requestBytes;
    return this.isAnswer(index) ? this.answerBytes : this.dataBytes;
  }

  bytesBefore(index: number): number {
    if (index <= this.handshakePackets) return index * this.bareBytes;
    const later = index - this.handshakePackets - 1;
    const answers = Math.floor(later / this.roundPackets);
    const openingBytes = this.handshakePackets * this.bareBytes + this.requestBytes;
    return openingBytes + answers * this.answerBytes + (later - answers) * this.dataBytes;
  }

  /** Whether the packet can follow its predecessor at once, without waiting for the other side. */
  mayBurst(index: number): boolean {
    return this.roundPackets > 2 && index > this.handshakePackets;
  }

  private isAnswer(index: number): boolean {
    return (index - this.handshakePackets) % this.roundPackets === 0;
  }
}
