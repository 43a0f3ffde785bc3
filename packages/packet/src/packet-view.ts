import { markChanged } from './checksum.ts';
import { crc32 } from './crc.ts';
import { payloadEndAt, writePayload } from './edit-payload.ts';
import { HeaderFields } from './header-fields.ts';
import { parseFrame, parseQuote } from './parse-frame.ts';
import { parsePlain } from './parse-plain.ts';
import type { Packet } from './types.ts';

/** A window on one frame in someone else's bytes. Make one, and `parse` each frame with it. */
export class PacketView extends HeaderFields implements Packet {
  declare quoted: PacketView | undefined;
  declare quotedBy: PacketView | undefined;
  /** When false, `payload`, `ipPayload` and `writePayload` throw. */
  payloadReadable: boolean = true;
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
    this.wireLength = wireLength;
    this.changedStart = this.changedEnd = 0;
    // Literals for LinkType.ethernet and ParseResult.ip, as in parsePlain.
    if (linkType === 1 && parsePlain(this, view, offset, capturedLength, presentLength)) return 0;
    return this.parseAnyFrame(linkType, capturedLength, presentLength);
  }

  /** Call after the last change: repairs an Ethernet FCS that was valid before the first. */
  finish(): void {
    if (this.fcsAt >= 0 && this.changedEnd !== 0) this.repairFcs();
  }

  get payload(): Uint8Array {
    this.checkPayloadReadable();
    return this.handOut(this.payloadAt, payloadEndAt(this));
  }

  get ipPayload(): Uint8Array {
    this.checkPayloadReadable();
    return this.handOut(this.ipPayloadAt, this.capturedEndAt);
  }

  get ipOptions(): Uint8Array {
    return this.handOut(this.ipAt + (this.ipVersion === 4 ? 20 : 40), Math.min(this.ipPayloadAt, this.headersEndAt));
  }

  writePayload(offset: number, bytes: Uint8Array): void {
    this.checkPayloadReadable();
    writePayload(this, offset, bytes);
  }

  private parseAnyFrame(linkType: number, capturedLength: number, presentLength: number): number {
    const result = parseFrame(this, linkType, capturedLength, presentLength);
    if (this.isIcmpError) {
      this.quoteView ??= new PacketView();
      parseQuote(this, this.quoteView, presentLength);
    }
    return result;
  }

  private repairFcs(): void {
    this.view.setInt32(this.fcsAt, crc32(this.view, this.frameAt, this.fcsAt), true);
    markChanged(this, this.fcsAt, this.fcsAt + 4);
  }

  /** The caller may write to what it gets, so those bytes count as changed. */
  private handOut(at: number, endAt: number): Uint8Array {
    if (at >= endAt) return new Uint8Array(0);
    markChanged(this, at, endAt);
    // Not subarray: a subclass of Uint8Array would show through, and differ between callers.
    if (this.backing.bytes !== this.bytes) {
      this.backing = { bytes: this.bytes, buffer: this.bytes.buffer, byteOffset: this.bytes.byteOffset };
    }
    return new Uint8Array(this.backing.buffer, this.backing.byteOffset + at, endAt - at);
  }

  private checkPayloadReadable(): void {
    if (!(this.quotedBy ?? this).payloadReadable) {
      throw new Error('the payload is not available to an NF that declares readsPayload: false');
    }
  }
}
