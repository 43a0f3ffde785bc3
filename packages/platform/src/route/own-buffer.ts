import { type OnReadOpts, Socket, type SocketConstructorOpts } from 'node:net';

/**
 * A server's socket allocates 64 KB for every read, and Node's `onread` can be given only to a new socket. So this
 * moves the handle of an accepted one, which must not have begun to read, as Node does when it passes one to a child.
 */
export function withOwnBuffer(accepted: Socket, onread: OnReadOpts): Socket {
  const inner = accepted as Socket & { _handle: unknown };
  const handle = inner._handle;
  inner._handle = null;
  accepted.destroy();
  return new Socket({ handle, onread } as SocketConstructorOpts);
}
