import type { Socket } from 'node:net';
import { FRAME_HEADER_BYTES, FrameReader, frameBody, type Message, WireError, writeFrameHeader } from '@snf/core';
import { writeBare } from './bare-socket.ts';

/** Up to this size, copying a body beside its header is cheaper than a gathered write. */
const FRAME: Uint8Array = new Uint8Array(64 * 1024);
const FRAME_VIEW: DataView = new DataView(FRAME.buffer);

/** NFs must see the same kind of array in every engine, and a Buffer's `slice` does not copy. */
function allocateSlab(sizeBytes: number): Uint8Array {
  return new Uint8Array(Buffer.allocUnsafeSlow(sizeBytes).buffer, 0, sizeBytes);
}

/** Messages over one socket. A write goes to the kernel at once, so it also works from inside a long batch. */
export class Link {
  readonly socket: Socket;
  private readonly deliver: (message: Message) => void;
  private readonly reader: FrameReader = new FrameReader(allocateSlab);

  constructor(socket: Socket, deliver: (message: Message) => void) {
    this.socket = socket;
    this.deliver = deliver;
    socket.setNoDelay(true);
  }

  send(message: Message): void {
    const { socket } = this;
    const body = frameBody(message);
    const length = FRAME_HEADER_BYTES + body.length;
    writeFrameHeader(FRAME_VIEW, 0, message, body.length);
    if (length <= FRAME.length) {
      FRAME.set(body, FRAME_HEADER_BYTES);
      const written = writeBare(socket, FRAME, length);
      if (written < length) socket.write(Buffer.from(FRAME.subarray(written, length)));
      return;
    }
    socket.cork();
    socket.write(FRAME.slice(0, FRAME_HEADER_BYTES));
    socket.write(body);
    socket.uncork();
  }

  /** A peer that sends what is no message loses the link. */
  receive(chunk: Uint8Array, length: number): void {
    try {
      this.reader.push(chunk, length, this.deliver);
    } catch (error) {
      if (!(error instanceof WireError)) throw error;
      this.socket.destroy();
    }
  }
}
