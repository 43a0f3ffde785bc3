import type { Socket } from 'node:net';
import { FRAME_HEADER_BYTES, FrameReader, frameBody, type Message, writeFrameHeader } from '@snf/core';

/** Below this, copying a body beside its header is cheaper than a gathered write. */
const COPY_BELOW_BYTES: number = 2048;

/** Messages over one socket. A write goes to the kernel at once, so it also works from inside a long batch. */
export class Link {
  readonly socket: Socket;
  private readonly reader: FrameReader = new FrameReader((sizeBytes) => plain(Buffer.allocUnsafeSlow(sizeBytes)));

  constructor(socket: Socket) {
    this.socket = socket;
    socket.setNoDelay(true);
  }

  send(message: Message): void {
    const { socket } = this;
    const body = frameBody(message);
    const isSmall = body.length < COPY_BELOW_BYTES;
    const head = Buffer.allocUnsafe(FRAME_HEADER_BYTES + (isSmall ? body.length : 0));
    writeFrameHeader(new DataView(head.buffer), head.byteOffset, message, body.length);
    if (isSmall) {
      head.set(body, FRAME_HEADER_BYTES);
      socket.write(head);
      return;
    }
    socket.cork();
    socket.write(head);
    socket.write(body);
    socket.uncork();
  }

  receive(chunk: Buffer, deliver: (message: Message) => void): void {
    this.reader.push(plain(chunk), deliver);
  }
}

/** NFs must see the same kind of array in every engine, and a Buffer's `slice` does not copy. */
function plain(buffer: Buffer): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
}
