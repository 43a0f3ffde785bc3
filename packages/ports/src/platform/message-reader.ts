import {
  frameAtOf,
  frameBytesOf,
  MAX_MESSAGE_BYTES,
  MAX_MESSAGE_RECORDS,
  MessageAt,
  MessageKind,
  RecordAt,
} from './wire.ts';

/** The body is whole: exactly `count` records. It lasts until this returns, with false if the message has no place. */
export type MessageHandler = (kind: MessageKind, count: number, view: DataView, at: number, endAt: number) => boolean;

function isHeaderSound(kind: number, count: number, bodyBytes: number): boolean {
  if (kind === MessageKind.taken || kind === MessageKind.stopped) return count === 0 && bodyBytes === 0;
  const fits = count <= MAX_MESSAGE_RECORDS && bodyBytes <= MAX_MESSAGE_BYTES - MessageAt.body;
  return kind === MessageKind.packets && count > 0 && fits;
}

function holdsRecords(view: DataView, firstAt: number, endAt: number, count: number): boolean {
  let at = firstAt;
  for (let record = 0; record < count; record++) {
    if (at + RecordAt.route > endAt) return false;
    at = frameAtOf(view, at) + frameBytesOf(view, at);
  }
  return at === endAt;
}

/** Cuts a stream of any bytes into messages, in a fixed amount of memory. */
export class MessageReader {
  private readonly handle: MessageHandler;
  private readonly bytes: Uint8Array = new Uint8Array(2 * MAX_MESSAGE_BYTES);
  private readonly view: DataView = new DataView(this.bytes.buffer);
  private at: number = 0;
  private endAt: number = 0;
  private isSound: boolean = true;

  constructor(handle: MessageHandler) {
    this.handle = handle;
  }

  /** Where the stream's next bytes go. */
  space(): Uint8Array {
    if (!this.isSound) this.at = this.endAt;
    if (this.at === this.endAt || this.endAt > MAX_MESSAGE_BYTES) {
      this.bytes.copyWithin(0, this.at, this.endAt);
      this.endAt -= this.at;
      this.at = 0;
    }
    return this.bytes.subarray(this.endAt, this.endAt + MAX_MESSAGE_BYTES);
  }

  /** So many bytes were put there. False from the first malformed message on, of which nothing is handled. */
  advance(bytes: number): boolean {
    this.endAt += bytes;
    this.isSound &&= this.handleWholeMessages();
    return this.isSound;
  }

  private handleWholeMessages(): boolean {
    const { view } = this;
    while (this.at + MessageAt.body <= this.endAt) {
      const kind = view.getUint16(this.at + MessageAt.kind, true);
      const count = view.getUint16(this.at + MessageAt.count, true);
      const bodyBytes = view.getUint32(this.at + MessageAt.bodyBytes, true);
      if (!isHeaderSound(kind, count, bodyBytes)) return false;
      const bodyAt = this.at + MessageAt.body;
      const endAt = bodyAt + bodyBytes;
      if (endAt > this.endAt) break;
      if (!holdsRecords(view, bodyAt, endAt, count) || !this.handle(kind, count, view, bodyAt, endAt)) return false;
      this.at = endAt;
    }
    return true;
  }
}
