import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, openSync, statSync } from 'node:fs';
import { createServer } from 'node:net';

/** macOS and the BSDs take a lock as they open. */
const O_EXLOCK: number = 0x20;

export type Unlock = () => void;

/** The lock belongs to the open folder, so it outlasts the command that took it. It also holds across containers. */
function lockWithCommand(folder: string): Unlock | 'held' | undefined {
  const fd = openSync(folder, 'r');
  const { status, stderr } = spawnSync('flock', ['-n', '3'], { stdio: ['ignore', 'ignore', 'pipe', fd] });
  if (status === 0) return () => closeSync(fd);
  closeSync(fd);
  return status === 1 && stderr.length === 0 ? 'held' : undefined;
}

function lockByOpening(folder: string): Unlock | 'held' {
  try {
    const fd = openSync(folder, constants.O_RDONLY | constants.O_NONBLOCK | O_EXLOCK);
    return () => closeSync(fd);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EAGAIN') return 'held';
    throw error;
  }
}

/** With a named pipe or an abstract socket, which only one process can have. */
async function lockByName(folder: string, namespace: string): Promise<Unlock | 'held'> {
  const { dev, ino } = statSync(folder, { bigint: true });
  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await once(server.listen(`${namespace}snf-state-${dev}-${ino}`), 'listening');
    return () => server.close();
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return 'held';
    throw error;
  }
}

/** The kernel holds the lock, so a process that dies leaves none behind, and taking it writes nothing. */
export async function lockFolder(folder: string): Promise<Unlock | 'held'> {
  if (process.platform === 'win32') return lockByName(folder, '\\\\.\\pipe\\');
  if (process.platform !== 'linux') return lockByOpening(folder);
  return lockWithCommand(folder) ?? lockByName(folder, '\0');
}
