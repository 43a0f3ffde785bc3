import type { Socket } from 'node:net';
import { MAX_MESSAGE_BYTES, MAX_MESSAGE_RECORDS, MessageAt, MessageKind, writeMessageHeader } from './wire.ts';

const MAX_WAITING_BYTES: number = 32 * 1024 * 1024;
const MAX_SPARE_PAGES: number = 8;

/** Messages are laid one after another, so that small ones which wait for the socket pin no more than they hold. */
interface Page {
  readonly bytes: Uint8Array;
  readonly view: DataView;
}

function newPage(): Page {
  const bytes = new Uint8Array(MAX_MESSAGE_BYTES);
  return { bytes, view: new DataView(bytes.buffer) };
}

/** Gathers a function's messages, and writes them to its socket in order. */
export class MessageWriter {
  /** Holds the record that was reserved last. */
  page: Page = newPage();
  private readonly socket: Socket;
  private readonly spares: Page[] = [];
  private writtenTo: number = 0;
  private nextAt: number = 0;
  private messageAt: number = 0;
  /** Of the message at `messageAt`, while it is open. */
  private records: number = 0;
  /** A copy that is yet to be made. */
  private from: Uint8Array | undefined = undefined;
  private fromAt: number = 0;
  private toAt: number = 0;
  private copyBytes: number = 0;

  constructor(socket: Socket) {
    this.socket = socket;
  }

  /** Where in `page` to put a record of that size, or -1 if too much waits already. */
  reserve(recordBytes: number): number {
    if (this.records === MAX_MESSAGE_RECORDS || this.nextAt + recordBytes > MAX_MESSAGE_BYTES) this.endMessage();
    if (this.records === 0) {
      if (this.socket.writableLength > MAX_WAITING_BYTES) return -1;
      this.beginMessage(recordBytes);
    }
    this.records++;
    this.nextAt += recordBytes;
    return this.nextAt - recordBytes;
  }

  /** Fills a reserved record. Neighbours are copied at once, so `from` must stay as it is until `finishCopy`. */
  copy(from: Uint8Array, fromAt: number, toAt: number, bytes: number): void {
    if (from !== this.from || fromAt !== this.fromAt + this.copyBytes || toAt !== this.toAt + this.copyBytes) {
      this.finishCopy();
      this.from = from;
      this.fromAt = fromAt;
      this.toAt = toAt;
    }
    this.copyBytes += bytes;
  }

  finishCopy(): void {
    if (this.from === undefined) return;
    this.page.bytes.set(this.from.subarray(this.fromAt, this.fromAt + this.copyBytes), this.toAt);
    this.from = undefined;
    this.copyBytes = 0;
  }

  signal(kind: MessageKind.taken | MessageKind.stopped): void {
    this.endMessage();
    this.beginMessage(0);
    writeMessageHeader(this.page.view, this.messageAt, kind, 0, 0);
  }

  flush(): void {
    this.endMessage();
    if (this.nextAt > this.writtenTo) this.write(undefined);
  }

  private beginMessage(bodyBytes: number): void {
    if (this.nextAt + MessageAt.body + bodyBytes > MAX_MESSAGE_BYTES) this.turnPage();
    this.messageAt = this.nextAt;
    this.nextAt += MessageAt.body;
  }

  private endMessage(): void {
    if (this.records === 0) return;
    this.finishCopy();
    const bodyBytes = this.nextAt - this.messageAt - MessageAt.body;
    writeMessageHeader(this.page.view, this.messageAt, MessageKind.packets, this.records, bodyBytes);
    this.records = 0;
  }

  private turnPage(): void {
    const { page, spares } = this;
    this.write(() => {
      if (spares.length < MAX_SPARE_PAGES) spares.push(page);
    });
    this.page = spares.pop() ?? newPage();
    this.writtenTo = this.nextAt = 0;
  }

  private write(done: (() => void) | undefined): void {
    if (this.socket.writable) this.socket.write(this.page.bytes.subarray(this.writtenTo, this.nextAt), done);
    this.writtenTo = this.nextAt;
  }
}
