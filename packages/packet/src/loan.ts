import { viewOf } from './bytes.ts';
import { markChanged } from './checksum.ts';
import { payloadProblem } from './edit-payload.ts';
import { followChecksums } from './follow-checksums.ts';
import { LinkType } from './link-types.ts';
import type { PacketView } from './packet-view.ts';

enum Size {
  firstCopyBytes = 2048,
  /** Above this, a native comparison pays for its call. */
  loopBytes = 128,
}

/**
 * Finds what a caller has changed in the arrays that a packet lent it, by a copy of the IP packet from before. During
 * the loan the packet's changed range tells only of setters, and so of which checksums they have repaired.
 */
export class Loan {
  private copy: Buffer = Buffer.alloc(Size.firstCopyBytes);
  /** The IP packet as it was lent. */
  copyView: DataView = viewOf(this.copy);
  private length: number = 0;
  private earlierStart: number = 0;
  private earlierEnd: number = 0;
  private readonly packet: PacketView;

  constructor(packet: PacketView) {
    this.packet = packet;
  }

  /** `ip` is what is there of the IP packet. */
  begin(ip: Uint8Array): void {
    const { packet } = this;
    if (ip.length > this.copy.length) {
      this.copy = Buffer.alloc(2 * ip.length);
      this.copyView = viewOf(this.copy);
    }
    this.copy.set(ip);
    this.length = ip.length;
    this.earlierStart = packet.changedStart;
    this.earlierEnd = packet.changedEnd;
    packet.changedStart = packet.changedEnd = 0;
    packet.isQuoteEdited = false;
  }

  isUntouched(): boolean {
    const { bytes, ipAt } = this.packet;
    if (this.length <= Size.loopBytes) return this.differenceEnd() === 0;
    return this.copy.compare(bytes, ipAt, ipAt + this.length, 0, this.length) === 0;
  }

  /** Makes the layout and the checksums follow the bytes. If they cannot, it puts the bytes back and says why. */
  repair(spare: PacketView): string | undefined {
    const { packet } = this;
    const { ipAt } = packet;
    const end = this.differenceEnd();
    spare.parse(this.copy, this.copyView, 0, packet.capturedEndAt - ipAt, packet.ipBytes, LinkType.raw, this.length);
    const problem = packet.parseAgain()
      ? problemOf(spare, packet, end)
      : "cannot change an IP header's version or lengths in place; use setPayload or replace";
    if (problem === undefined) {
      // The repair of a quote's checksum may be the last change, and the error's own checksum covers it.
      followChecksums(spare, packet, Math.max(ipAt + end, (packet.quote ?? packet).headersEndAt));
    } else {
      packet.bytes.set(this.copy.subarray(0, this.length), ipAt);
      packet.parseAgain();
    }
    return problem;
  }

  /** Leaves the packet's changed range as it was before the loan, with what really differs added. */
  end(mayDiffer: boolean): void {
    const { packet, copy } = this;
    const { bytes, ipAt } = packet;
    packet.changedStart = this.earlierStart;
    packet.changedEnd = this.earlierEnd;
    const end = mayDiffer ? this.differenceEnd() : 0;
    if (end === 0) return;
    let start = 0;
    while (bytes[ipAt + start] === copy[start]) start++;
    markChanged(packet, ipAt + start, ipAt + end);
  }

  /** Where the last byte that differs ends, from the start of the IP packet; 0 if none does. */
  private differenceEnd(): number {
    const { view, ipAt } = this.packet;
    const { copyView } = this;
    let end = this.length;
    while (end >= 4 && view.getInt32(ipAt + end - 4, true) === copyView.getInt32(end - 4, true)) end -= 4;
    while (end > 0 && view.getUint8(ipAt + end - 1) === copyView.getUint8(end - 1)) end--;
    return end;
  }
}

/** `before` starts at 0, and the last difference ends at `end` in it. */
function problemOf(before: PacketView, now: PacketView, end: number): string | undefined {
  if (end > before.payloadAt) {
    const problem = payloadProblem(before);
    if (problem !== undefined) return problem;
  }
  const hasMoved = now.transportAt - now.ipAt !== before.transportAt || now.ipProtocol !== before.ipProtocol;
  return hasMoved && !now.payloadReadable
    ? 'an NF that declares readsPayload: false cannot change which headers a packet has'
    : undefined;
}
