import { LogType, WireError } from '@snf/ft/internal';
import type { Control } from './control.ts';
import { Message, MessageType } from './message.ts';

enum HeaderAt {
  length = 0,
  type = 4,
  lane = 6,
  epoch = 8,
  sequence = 16,
  mark = 24,
  body = 32,
}

export const FRAME_HEADER_BYTES: number = HeaderAt.body;
export const MAX_MESSAGE_BYTES: number = 2 ** 30;
/** Small messages share a slab of this size. */
const SLAB_BYTES: number = 16 * 1024;
const ENCODER: InstanceType<typeof TextEncoder> = new TextEncoder();
const DECODER: InstanceType<typeof TextDecoder> = new TextDecoder();
const IS_TYPE: readonly boolean[] = Array.from({ length: 256 }, (_, type) => type in MessageType || type in LogType);

/** The bytes that follow a message's header on a stream. */
export function frameBody(message: Message): Uint8Array {
  if (message.control !== undefined) return ENCODER.encode(JSON.stringify(message.control));
  return message.bytes.subarray(message.start, message.end);
}

export function writeFrameHeader(to: DataView, at: number, message: Message, bodyBytes: number): void {
  to.setUint32(at + HeaderAt.length, bodyBytes, true);
  to.setUint16(at + HeaderAt.type, message.type, true);
  to.setUint16(at + HeaderAt.lane, message.lane, true);
  to.setFloat64(at + HeaderAt.epoch, message.epoch, true);
  to.setFloat64(at + HeaderAt.sequence, message.sequence, true);
  to.setFloat64(at + HeaderAt.mark, message.mark, true);
}

function parseControl(body: Uint8Array): Control {
  try {
    const control = JSON.parse(DECODER.decode(body)) as Control;
    if (typeof control.kind === 'string') return control;
  } catch {
    // Reported below, like any other body that is not a control message.
  }
  throw new WireError('a control message is malformed');
}

/** Cuts a byte stream into messages. They lie in slabs of its own, so a chunk can be used again. */
export class FrameReader {
  private readonly allocate: (sizeBytes: number) => Uint8Array;
  private bytes: Uint8Array = new Uint8Array(0);
  private view: DataView = new DataView(this.bytes.buffer);
  /** What has come of the next message. */
  private start: number = 0;
  private end: number = 0;
  /** Its size with its header, as far as that is known. */
  private neededBytes: number = HeaderAt.body;

  /** `allocate` gives a slab, which need not be zeroed. */
  constructor(allocate: (sizeBytes: number) => Uint8Array = (sizeBytes) => new Uint8Array(sizeBytes)) {
    this.allocate = allocate;
  }

  /** Takes the first `length` bytes of `chunk`. */
  push(chunk: Uint8Array, length: number, deliver: (message: Message) => void): void {
    for (let at = 0; at < length; ) {
      if (this.start + this.neededBytes > this.bytes.length) this.moveToNewSlab(length - at);
      const room = this.bytes.length - this.end;
      const taken = Math.min(length - at, room);
      this.bytes.set(new Uint8Array(chunk.buffer, chunk.byteOffset + at, taken), this.end);
      this.end += taken;
      at += taken;
      for (let message = this.poll(); message !== undefined; message = this.poll()) deliver(message);
    }
  }

  private poll(): Message | undefined {
    const { view, start: at, end } = this;
    if (end - at < this.neededBytes) return undefined;
    const length = view.getUint32(at + HeaderAt.length, true);
    const type = view.getUint16(at + HeaderAt.type, true);
    if (IS_TYPE[type] !== true) throw new WireError(`unknown message type ${type}`);
    if (length > MAX_MESSAGE_BYTES) throw new WireError(`a message of ${length} bytes is over the limit`);
    if (end - at < HeaderAt.body + length) {
      this.neededBytes = HeaderAt.body + length;
      return undefined;
    }
    const lane = view.getUint16(at + HeaderAt.lane, true);
    const message = new Message(type, lane, view.getFloat64(at + HeaderAt.epoch, true));
    message.sequence = view.getFloat64(at + HeaderAt.sequence, true);
    message.mark = view.getFloat64(at + HeaderAt.mark, true);
    message.bytes = this.bytes;
    message.view = view;
    message.start = at + HeaderAt.body;
    message.end = this.start = message.start + length;
    this.neededBytes = HeaderAt.body;
    if (type === MessageType.control) message.control = parseControl(this.bytes.subarray(message.start, message.end));
    return message;
  }

  private moveToNewSlab(comingBytes: number): void {
    const begun = this.bytes.subarray(this.start, this.end);
    const slab = this.allocate(Math.max(SLAB_BYTES, this.neededBytes, begun.length + comingBytes));
    slab.set(begun);
    this.bytes = slab;
    this.view = new DataView(slab.buffer, slab.byteOffset, slab.length);
    this.start = 0;
    this.end = begun.length;
  }
}
