import { payloadBytes, viewOf } from './bytes.ts';
import { show } from './check-field.ts';
import { markChanged } from './checksum.ts';
import { writeTransportChecksum } from './compute-checksums.ts';
import { Protocol } from './constants.ts';
import { crc32 } from './crc.ts';
import { payloadEndAt, writePayload } from './edit-payload.ts';
import { frameUnder } from './frame-under.ts';
import { HeaderFields } from './header-fields.ts';
import { linkHeaderOf } from './link-header.ts';
import { Loan } from './loan.ts';
import { copyIpPacket, withPayload } from './made-packets.ts';
import { isCapturedInPart, parseIpAgain, parseQuote } from './parse-frame.ts';
import { layOutPlain, plainHeaderLength } from './parse-plain.ts';
import { parseThroughTunnels } from './parse-tunnels.ts';
import { refuseWrites } from './read-only.ts';
import { TunnelChecksums } from './tunnel-checksums.ts';
import { isTunnelPort } from './tunnel-header.ts';
import { Layer, TunnelKind } from './tunnel-layers.ts';
import type { MadeFrame, Packet } from './types.ts';

/** A window on one frame in someone else's bytes. Make one, and `parse` each frame with it. */
export class PacketView extends HeaderFields implements Packet {
  declare quote: PacketView | undefined;
  declare quotedBy: PacketView | undefined;
  /** When false, `payload`, `ipPayload`, `ipPacket` and `writePayload` throw. */
  payloadReadable: boolean = true;
  /** Whether an array of the packet's bytes was handed out since `parse` or `keepLent`. */
  hasLent: boolean = false;
  /** Whether `setPayload` or `replace` has moved the frame to bytes of the view's own. */
  isRebuilt: boolean = false;
  /** Set it after `parse` to have the transport checksum made only once someone could see it. */
  owesChecksum: boolean = false;
  /** How many tunnels `parse` may open. */
  depthLimit: number = 0;
  private tunnelChecksums: TunnelChecksums | undefined = undefined;
  private loan: Loan | undefined = undefined;
  private spareView: PacketView | undefined = undefined;
  private quoteView: PacketView | undefined = undefined;
  /** Reading an array's `buffer` is a call into the engine, and most frames share their predecessor's. */
  private backing: { bytes?: Uint8Array; buffer: ArrayBufferLike; byteOffset: number } = {
    bytes: undefined,
    buffer: new ArrayBuffer(0),
    byteOffset: 0,
  };

  /**
   * Returns a ParseResult, and never throws; the `Packet` members mean something only after `ParseResult.ip`.
   * `view` covers the same bytes as `bytes`. Only `presentLength` bytes of the frame need be there: with at least
   * `headerLength`, all but the payload's accessors work as on the whole frame.
   */
  parse(
    bytes: Uint8Array,
    view: DataView,
    offset: number,
    capturedLength: number,
    wireLength: number,
    linkType: number,
    presentLength: number = capturedLength,
  ): number {
    // Storing a reference costs a write barrier, and most frames share their predecessor's bytes.
    if (this.view !== view) this.view = view;
    if (this.bytes !== bytes) this.bytes = bytes;
    this.frameAt = offset;
    this.wireBytes = wireLength;
    this.presentEndAt = offset + presentLength;
    this.changedStart = this.changedEnd = 0;
    this.hasLent = this.isRebuilt = false;
    // Literals for LinkType.ethernet and ParseResult.ip, as in the fast path.
    const headerLength = linkType === 1 ? plainHeaderLength(view, offset, capturedLength, presentLength) : 0;
    if (headerLength !== 0) {
      layOutPlain(this, view, offset, capturedLength, headerLength);
      if (this.depthLimit === 0 || !this.isForTunnelPort()) return 0;
    }
    return this.parseAnyFrame(linkType, capturedLength, this.depthLimit);
  }

  /** Call after the last change: as `keepLent`, and repairs tunnels' checksums and an FCS that was valid. */
  finish(): void {
    if (this.hasLent === true) this.keepLent();
    if (this.depth !== 0 && this.changedEnd !== 0) this.tunnelChecksums?.repair();
    if (this.fcsAt >= 0 && this.changedEnd !== 0) this.repairFcs();
  }

  /**
   * Keeps what was changed in the arrays that were handed out, and makes the checksums follow. Later changes to those
   * arrays go unseen. If no checksum can follow, it undoes the changes and throws.
   */
  keepLent(): void {
    if (!this.hasLent) return;
    this.hasLent = false;
    const loan = this.loan as Loan;
    const isTouched = !loan.isUntouched();
    const problem = isTouched ? this.repairLoan(loan) : undefined;
    loan.end(isTouched);
    if (problem !== undefined) throw new Error(problem);
  }

  /** As `keepLent`, but the arrays stay lent: for when the packet's bytes are about to be copied. */
  repairLent(): void {
    const loan = this.loan as Loan;
    const problem = this.hasLent && !loan.isUntouched() ? this.repairLoan(loan) : undefined;
    if (problem !== undefined) throw new Error(problem);
  }

  /** Reads the IP packet anew, after its bytes have changed. False if it has lost its header or has another length. */
  parseAgain(): boolean {
    if (!parseIpAgain(this)) return false;
    if (this.isIcmpError) this.findQuote();
    return true;
  }

  /** A copy of the frame that `setPayload` or `replace` made. */
  rebuiltFrame(): MadeFrame {
    if (!this.isRebuilt) throw new Error('rebuiltFrame needs a frame that setPayload or replace has made');
    return { bytes: this.bytes.slice(), wireLength: this.wireBytes };
  }

  get quoted(): PacketView | undefined {
    return this.quote;
  }

  get outer(): PacketView | undefined {
    if (this.depth === 0) return undefined;
    const bytes = new Uint8Array(this.arrayOf(this.frameAt, this.presentEndAt));
    const capturedLength = Math.max(bytes.length, this.capturedEndAt - this.frameAt);
    const outer = new PacketView();
    outer.payloadReadable = this.payloadReadable;
    outer.depthLimit = this.depth;
    do outer.depthLimit--;
    while (outer.depthLimit >= 0 && this.layers[outer.depthLimit * Layer.words] === TunnelKind.pseudowire);
    if (outer.depthLimit < 0) return undefined;
    outer.parse(bytes, viewOf(bytes), 0, capturedLength, this.wireBytes, this.linkType, bytes.length);
    return outer;
  }

  get payload(): Uint8Array {
    this.openPayload();
    return this.lend(this.payloadAt, payloadEndAt(this));
  }

  get ipPayload(): Uint8Array {
    this.openPayload();
    return this.lend(this.ipPayloadAt, this.capturedEndAt);
  }

  get ipPacket(): Uint8Array {
    this.openPayload();
    // It is mostly taken to be sent or wrapped, and its checksums go with it.
    (this.quotedBy ?? this).repairLent();
    return this.lend(this.ipAt, this.capturedEndAt);
  }

  get ipOptions(): Uint8Array {
    return this.lend(this.ipAt + (this.version === 4 ? 20 : 40), Math.min(this.ipPayloadAt, this.headersEndAt));
  }

  read(part: 'payload' | 'ipPayload' | 'ipPacket', into: Uint8Array): number {
    this.openPayload();
    if (into?.BYTES_PER_ELEMENT !== 1) throw new TypeError(`read needs a Uint8Array to fill, not ${show(into)}`);
    let at = this.ipAt;
    let endAt = this.capturedEndAt;
    if (part === 'ipPacket') (this.quotedBy ?? this).repairLent();
    else if (part === 'ipPayload') at = this.ipPayloadAt;
    else if (part === 'payload') {
      at = this.payloadAt;
      endAt = payloadEndAt(this);
    } else throw new TypeError(`read takes 'payload', 'ipPayload' or 'ipPacket', not ${show(part)}`);
    if (at >= endAt) return 0;
    into.set(this.arrayOf(at, Math.min(endAt, at + into.length)));
    return endAt - at;
  }

  writePayload(offset: number, bytes: Uint8Array): void {
    this.openPayload();
    // An ICMP error's payload has a layout and checksums of its own, which follow as they do for lent bytes.
    const borrows = this.isIcmpError && this.quotedBy === undefined && !this.hasLent;
    if (borrows) this.beginLoan();
    const frame = this.quotedBy ?? this;
    if (frame.hasLent) frame.coverPayload((frame.loan as Loan).copyView, 0);
    else frame.coverPayload(frame.view, frame.ipAt);
    writePayload(this, offset, bytes);
    if (borrows) this.keepLent();
  }

  setPayload(bytes: Uint8Array | string): void {
    this.prepareToRebuild('setPayload');
    this.moveTo(withPayload(this, payloadBytes(bytes, "setPayload's argument"), this.spare()));
  }

  replace(ipPacket: Uint8Array): void {
    this.prepareToRebuild('replace');
    this.moveTo(copyIpPacket(ipPacket, 'replace', isCapturedInPart(this), this.spare()));
  }

  private prepareToRebuild(method: string): void {
    if (this.quotedBy !== undefined) {
      throw new Error(`${method} does not work on a quoted packet; call setPayload on the ICMP error`);
    }
    if (this.owesChecksum) this.payChecksum();
    this.repairLent();
  }

  /** The frame gets new bytes each time, so that arrays of the old ones stay as they are. */
  private moveTo(ipPacket: Uint8Array): void {
    const { bytes, wireLength } = frameUnder(linkHeaderOf(this), ipPacket, false);
    this.bytes = bytes;
    this.view = viewOf(bytes);
    this.frameAt = this.changedStart = this.changedEnd = 0;
    this.wireBytes = wireLength;
    this.presentEndAt = bytes.length;
    this.hasLent = false;
    this.isRebuilt = true;
    // Never as a plain packet: callers take one of those to be of its flow's IP version.
    this.parseAnyFrame(this.linkType, bytes.length, this.depth);
  }

  private parseAnyFrame(linkType: number, capturedLength: number, depthLimit: number): number {
    const result = parseThroughTunnels(this, linkType, capturedLength, depthLimit);
    if (this.isIcmpError) this.findQuote();
    if (this.depth !== 0) {
      this.tunnelChecksums ??= new TunnelChecksums(this);
      this.tunnelChecksums.begin();
    }
    return result;
  }

  private isForTunnelPort(): boolean {
    return this.ipProtocol === Protocol.udp && isTunnelPort(this.view.getUint16(this.dstPortAt));
  }

  private repairLoan(loan: Loan): string | undefined {
    this.coverPayload(loan.copyView, 0);
    return loan.repair(this.spare());
  }

  private coverPayload(original: DataView, ipAt: number): void {
    if (this.depth !== 0) this.tunnelChecksums?.coverPayload(original, ipAt);
  }

  private findQuote(): void {
    this.quoteView ??= new PacketView();
    parseQuote(this, this.quoteView);
  }

  private spare(): PacketView {
    this.spareView ??= new PacketView();
    return this.spareView;
  }

  private repairFcs(): void {
    this.view.setInt32(this.fcsAt, crc32(this.view, this.frameAt, this.fcsAt), true);
    markChanged(this, this.fcsAt, this.fcsAt + 4);
  }

  /** The caller may write to what it gets. */
  private lend(at: number, endAt: number): Uint8Array {
    if (at >= endAt) return new Uint8Array(0);
    const frame = this.quotedBy ?? this;
    if (!frame.hasLent) frame.beginLoan();
    if (frame !== this) frame.isQuoteEdited = true;
    return this.arrayOf(at, endAt);
  }

  private beginLoan(): void {
    this.loan ??= new Loan(this);
    this.loan.begin(this.arrayOf(this.ipAt, Math.min(this.capturedEndAt, this.presentEndAt)));
    this.hasLent = true;
  }

  private arrayOf(at: number, endAt: number): Uint8Array {
    // Not subarray: a subclass of Uint8Array would show through, and differ between callers.
    if (this.backing.bytes !== this.bytes) {
      this.backing = { bytes: this.bytes, buffer: this.bytes.buffer, byteOffset: this.bytes.byteOffset };
    }
    return new Uint8Array(this.backing.buffer, this.backing.byteOffset + at, endAt - at);
  }

  private openPayload(): void {
    if (!(this.quotedBy ?? this).payloadReadable) {
      throw new Error('the payload is not available to an NF that declares readsPayload: false');
    }
    if (this.owesChecksum) this.payChecksum();
  }

  private payChecksum(): void {
    this.owesChecksum = false;
    writeTransportChecksum(this);
  }
}

refuseWrites(PacketView.prototype);
