// HTTP on a Unix socket in the platform's folder:
//   PUT /v1/function?name&tenant&limits   with the package as the body
//   DELETE /v1/function?name
//   GET /v1/logs?name&follow
//   GET /v1/status
// A refusal is 400 and any other failure 500, each with its cause as plain text.
import { closeSync, constants, openSync } from 'node:fs';
import { join, resolve } from 'node:path';

export const SOCKET_NAME: string = 'control.sock';
export const MAX_PACKAGE_BYTES: number = 64e6;

/** The least that any system takes for a socket's path. Node cuts a longer one short without a word. */
const MAX_PATH_BYTES: number = 103;

/** Calls `use` with a path to `name` in `folder` that fits a socket's address, however long the folder's is. */
export async function withSocketPath<T>(folder: string, name: string, use: (path: string) => Promise<T>): Promise<T> {
  const path = resolve(folder, name);
  if (Buffer.byteLength(path) <= MAX_PATH_BYTES) return use(path);
  if (process.platform !== 'linux') throw new Error('the path is too long for a socket on this system');
  const descriptor = openSync(folder, constants.O_RDONLY | constants.O_DIRECTORY);
  try {
    return await use(join(`/proc/self/fd/${descriptor}`, name));
  } finally {
    closeSync(descriptor);
  }
}
