import { writeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { FRAME_HEADER_BYTES, FrameReader, frameBody, type Message, writeFrameHeader } from '@snf/core';

/** Below this, copying a body beside its header is cheaper than a gathered write. */
const COPY_BELOW_BYTES: number = 2048;

/** What Node has in a socket without documenting it. Where any of it is missing, the stream does the writing. */
interface SocketInside {
  readonly encrypted?: boolean;
  readonly _handle?: { readonly fd?: number } | null;
}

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
      const written = this.writeDirectly(head);
      if (written < head.length) socket.write(head.subarray(written));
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

  /** For a lone packet the stream costs more than the system call. Returns how many bytes the kernel took. */
  private writeDirectly(bytes: Buffer): number {
    const { socket } = this;
    const { encrypted, _handle: handle } = socket as SocketInside;
    if (encrypted === true || socket.connecting || socket.writableLength > 0) return 0;
    const fd = handle?.fd ?? -1;
    try {
      return fd < 0 ? 0 : writeSync(fd, bytes);
    } catch {
      // The socket is full or broken, and the stream knows what to do about both.
      return 0;
    }
  }
}

/** NFs must see the same kind of array in every engine, and a Buffer's `slice` does not copy. */
function plain(buffer: Buffer): Uint8Array {
  return new Uint8Array(buffer.buffer, buffer.byteOffset, buffer.length);
}
