// For a lone packet Node's streams cost more than the system calls, so links without TLS go past them.
import { writeSync } from 'node:fs';
import { connect, type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';
import type { Place } from './address.ts';

/** Hears each read of a socket. The next read of any socket overwrites `chunk`. */
export type Reader = (chunk: Uint8Array, length: number) => void;

/** What Node has in a socket without documenting it. Where it is missing, the stream does the work. */
interface Inside {
  readonly encrypted?: boolean;
  _handle?: { readonly fd?: number; readonly useUserBuffer?: unknown } | null;
}

const CHUNK: Uint8Array = new Uint8Array(256 * 1024);

function readsFor(reader: Reader): OnReadOpts {
  return {
    buffer: CHUNK,
    callback(length: number): boolean {
      reader(CHUNK, length);
      return true;
    },
  };
}

export function connectBare(place: Place, reader: Reader): Socket {
  return connect({ ...place, onread: readsFor(reader) });
}

/** A server cannot be given `onread`, so the connection moves to a new socket. Nothing must have been written to it. */
export function makeBare(accepted: Socket, reader: Reader): Socket | undefined {
  const inside = accepted as Inside;
  const handle = inside._handle;
  if (inside.encrypted === true || handle?.useUserBuffer === undefined || accepted.readableLength > 0) return undefined;
  inside._handle = null;
  accepted.destroy();
  return new Socket({ handle, onread: readsFor(reader) } as SocketConstructorOpts);
}

/** Returns how many of the first `length` bytes the kernel took. The rest is for the stream. */
export function writeBare(socket: Socket, bytes: Uint8Array, length: number): number {
  const { encrypted, _handle: handle } = socket as Inside;
  if (encrypted === true || socket.connecting || socket.writableLength > 0) return 0;
  const fd = handle?.fd ?? -1;
  try {
    return fd < 0 ? 0 : writeSync(fd, bytes, 0, length);
  } catch {
    // The socket is full or broken, and the stream knows what to do about both.
    return 0;
  }
}
