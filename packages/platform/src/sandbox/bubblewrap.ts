import { spawnSync } from 'node:child_process';
import { causeOf, UsageError } from '@snf/host';
import { findProgram, type HostFile, NODE_INSIDE, runtimeFiles } from './host-files.ts';
import { syscallFilter } from './syscall-filter.ts';

const TMP_BYTES: number = 16 * 2 ** 20;
const WAY_OUT: string = 'or pass --no-sandbox if you trust every function';

export interface Bubblewrap {
  readonly path: string;
  /** Whether this version has that option. */
  has(option: string): boolean;
}

let found: Bubblewrap | undefined;

export function findBubblewrap(): Bubblewrap {
  if (found !== undefined) return found;
  if (process.platform !== 'linux') throw new UsageError(`the sandbox needs Linux: run the platform there, ${WAY_OUT}`);
  const path = findProgram('bwrap');
  if (path === undefined)
    throw new UsageError(`the sandbox needs bubblewrap: install it, as with "apt install bubblewrap", ${WAY_OUT}`);
  const help = spawnSync(path, ['--help'], { encoding: 'utf8' }).stdout ?? '';
  found = { path, has: (option) => help.includes(`${option} `) };
  return found;
}

/** All of a sandbox but its files. They come next, and then `SEALING`. */
export function isolation(bubblewrap: Bubblewrap): string[] {
  return [
    ...['--unshare-all', '--unshare-user', '--new-session', '--die-with-parent'],
    ...['--cap-drop', 'ALL', '--hostname', 'snf', '--chdir', '/'],
    // Through a writable /proc a process could take back its priority.
    ...['--proc', '/proc', '--remount-ro', '/proc'],
    // The usual /dev has a /dev/shm without a bound.
    ...['--dir', '/dev'],
    ...['/dev/null', '/dev/urandom'].flatMap((device) => ['--dev-bind', device, device]),
    ...(bubblewrap.has('--size') ? ['--size', `${TMP_BYTES}`] : []),
    ...['--perms', '1777', '--tmpfs', '/tmp'],
  ];
}

export const SEALING: readonly string[] = ['--remount-ro', '/'];

export function readOnly({ from, to }: Pick<HostFile, 'from' | 'to'>): string[] {
  return ['--ro-bind', from, to];
}

function tryNode(bubblewrap: Bubblewrap): void {
  const options = [...isolation(bubblewrap), ...runtimeFiles().flatMap(readOnly), ...SEALING, '--seccomp', '0'];
  const { status, stderr, error } = spawnSync(bubblewrap.path, [...options, NODE_INSIDE, '--version'], {
    input: syscallFilter(),
    env: {},
    encoding: 'utf8',
  });
  if (status !== 0) throw new Error(stderr?.trim().split('\n')[0] || causeOf(error ?? `bwrap exited with ${status}`));
}

/** Makes one sandbox, to find what would fail for every function. */
export function checkSandbox(): void {
  const bubblewrap = findBubblewrap();
  if (findProgram('prlimit') === undefined)
    throw new UsageError(`the sandbox needs prlimit: install it, as with "apt install util-linux", ${WAY_OUT}`);
  try {
    tryNode(bubblewrap);
  } catch (error) {
    throw new UsageError(
      `the sandbox cannot be made: ${causeOf(error)}. It needs bubblewrap 0.5 or later and the right to make user namespaces; see to that, ${WAY_OUT}`,
    );
  }
}
