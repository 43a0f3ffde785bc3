import { LogType, WireError } from '@snf/ft/internal';
import type { Control } from './control.ts';
import { Message, MessageType } from './message.ts';

const LENGTH: number = 0;
const TYPE: number = 4;
const LANE: number = 6;
const EPOCH: number = 8;
const SEQUENCE: number = 16;
const MARK: number = 24;
export const FRAME_HEADER_BYTES: number = 32;
export const MAX_MESSAGE_BYTES: number = 2 ** 30;

/** The bytes that follow a message's header on a stream. */
export function frameBody(message: Message): Uint8Array {
  if (message.control !== undefined) return new TextEncoder().encode(JSON.stringify(message.control));
  return message.bytes.subarray(message.start, message.end);
}

export function writeFrameHeader(to: DataView, at: number, message: Message, bodyBytes: number): void {
  to.setUint32(at + LENGTH, bodyBytes, true);
  to.setUint16(at + TYPE, message.type, true);
  to.setUint16(at + LANE, message.lane, true);
  to.setFloat64(at + EPOCH, message.epoch, true);
  to.setFloat64(at + SEQUENCE, message.sequence, true);
  to.setFloat64(at + MARK, message.mark, true);
}

function parseControl(body: Uint8Array): Control {
  try {
    const control = JSON.parse(new TextDecoder().decode(body)) as Control;
    if (typeof control.kind === 'string') return control;
  } catch {
    // Reported below, like any other body that is not a control message.
  }
  throw new WireError('a control message is malformed');
}

/** Cuts a byte stream into messages. One that lies within a chunk stays there, so chunks must not be reused. */
export class FrameReader {
  private readonly header: Uint8Array = new Uint8Array(FRAME_HEADER_BYTES);
  private readonly headerView: DataView = new DataView(this.header.buffer);
  private headerBytes: number = 0;
  private partial: Message | undefined = undefined;
  private readonly allocate: (sizeBytes: number) => Uint8Array;

  /** `allocate` gives room for a message that spans chunks; it need not be zeroed. */
  constructor(allocate: (sizeBytes: number) => Uint8Array = (sizeBytes) => new Uint8Array(sizeBytes)) {
    this.allocate = allocate;
  }

  push(chunk: Uint8Array, deliver: (message: Message) => void): void {
    const view = new DataView(chunk.buffer, chunk.byteOffset, chunk.length);
    let at = 0;
    while (at < chunk.length) {
      if (this.partial !== undefined) {
        at = this.fill(this.partial, chunk, at, deliver);
        continue;
      }
      while (this.headerBytes < FRAME_HEADER_BYTES && at < chunk.length) this.header[this.headerBytes++] = chunk[at++];
      if (this.headerBytes < FRAME_HEADER_BYTES) return;
      this.headerBytes = 0;
      const length = this.headerView.getUint32(LENGTH, true);
      const message = this.startMessage(length);
      if (at + length <= chunk.length) {
        message.bytes = chunk;
        message.view = view;
        message.start = at;
        at += length;
        message.end = at;
        deliver(finished(message));
      } else {
        const room = this.allocate(length);
        message.bytes = room;
        message.view = new DataView(room.buffer, room.byteOffset, length);
        this.partial = message;
      }
    }
  }

  private startMessage(length: number): Message {
    const header = this.headerView;
    const type = header.getUint16(TYPE, true);
    if (!(type in MessageType || type in LogType)) throw new WireError(`unknown message type ${type}`);
    if (length > MAX_MESSAGE_BYTES) throw new WireError(`a message of ${length} bytes is over the limit`);
    const message = new Message(type, header.getUint16(LANE, true), header.getFloat64(EPOCH, true));
    message.sequence = header.getFloat64(SEQUENCE, true);
    message.mark = header.getFloat64(MARK, true);
    return message;
  }

  private fill(message: Message, chunk: Uint8Array, at: number, deliver: (message: Message) => void): number {
    const taken = Math.min(chunk.length - at, message.bytes.length - message.end);
    message.bytes.set(chunk.subarray(at, at + taken), message.end);
    message.end += taken;
    if (message.end === message.bytes.length) {
      this.partial = undefined;
      deliver(finished(message));
    }
    return at + taken;
  }
}

function finished(message: Message): Message {
  if (message.type === MessageType.control) {
    message.control = parseControl(message.bytes.subarray(message.start, message.end));
  }
  return message;
}
