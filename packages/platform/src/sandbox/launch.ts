import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { closeSync, lchownSync, openSync, readdirSync, writeFileSync } from 'node:fs';
import { getPriority, setPriority } from 'node:os';
import { join, resolve } from 'node:path';
import type { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { deathSignalPrefix } from '@snf/host/supervision';
import type { InstanceOptions } from '../types.ts';
import { rlimits } from './allowance.ts';
import { findBubblewrap, isolation, readOnly, SEALING } from './bubblewrap.ts';
import { BUNDLE_INSIDE, bundleFiles, findProgram, NODE_INSIDE, runtimeFiles } from './host-files.ts';
import { functionUser, mapUsers } from './identity.ts';
import { EVENTS_FD } from './protocol.ts';
import { syscallFilter } from './syscall-filter.ts';

/** How far below the platform a function runs. */
export const NICENESS: number = 5;
const PROGRAM: string = 'function.js';
const STATE_INSIDE: string = '/state';
const PORT_INSIDE: string = '/port.sock';

/** Bubblewrap's own descriptors follow the program's. */
const [INFO_FD, GATE_FD, OPTIONS_FD, FILTER_FD, MANIFEST_FD, FIRST_COPY_FD]: number[] = [1, 2, 3, 4, 5, 6].map(
  (offset) => EVENTS_FD + offset,
);

/** The inner program, started. It has none of the function's code yet. */
export interface Launch {
  readonly child: ChildProcess;
  /** The first of the function's processes. Undefined if there never was one. */
  readonly firstPid: Promise<number | undefined>;
  /** Sets what its descendants inherit, and lets it go on. */
  confine(pid: number): Promise<void>;
  /** As the program sees them. */
  readonly paths: Pick<InstanceOptions, 'stateFolder' | 'portSocket'>;
}

export function pipeOf(child: ChildProcess, fd: number): Duplex {
  return child.stdio[fd] as Duplex;
}

function start([command, ...args]: string[], pipes: number, files: number[] = []): ChildProcess {
  // Detached, so that Ctrl-C reaches only the platform, which then puts its functions to sleep.
  const child = spawn(command, args, {
    env: {},
    detached: true,
    stdio: ['ignore', ...Array(pipes).fill('pipe'), ...files],
  });
  // The exit says more than a broken pipe does.
  child.on('error', () => {});
  if (child.pid === undefined) throw new Error(`${command} could not be started`);
  for (const pipe of child.stdio) pipe?.on('error', () => {});
  return child;
}

async function restrain(pid: number, { limits, isSandboxed }: InstanceOptions): Promise<void> {
  setPriority(pid, Math.min(19, getPriority() + NICENESS));
  if (process.platform !== 'linux') return;
  // Should the machine run out of memory, the kernel picks a function.
  writeFileSync(`/proc/${pid}/oom_score_adj`, '1000');
  if (isSandboxed || findProgram('prlimit') !== undefined)
    await promisify(execFile)('prlimit', [`--pid=${pid}`, ...rlimits(limits, isSandboxed)]);
}

export function launchBare(options: InstanceOptions, bundle: string): Launch {
  const child = start([...deathSignalPrefix(), process.execPath, join(bundle, PROGRAM)], EVENTS_FD);
  return {
    child,
    firstPid: Promise.resolve(child.pid),
    confine: (pid) => restrain(pid, options),
    paths: { stateFolder: resolve(options.stateFolder), portSocket: resolve(options.portSocket) },
  };
}

export function launchSandboxed(options: InstanceOptions, bundle: string): Launch {
  const { stateFolder, portSocket } = options;
  const bubblewrap = findBubblewrap();
  const user = functionUser();
  if (user !== undefined) {
    const saved = readdirSync(stateFolder).map((name) => join(stateFolder, name));
    for (const path of [portSocket, stateFolder, ...saved]) lchownSync(path, user, user);
  }
  const files = [...runtimeFiles(), ...bundleFiles(bundle)];
  // What only root may read is copied in.
  const copied = files.filter(({ isPublic }) => user !== undefined && !isPublic);
  const identity =
    user === undefined
      ? ['--block-fd', `${GATE_FD}`, ...(bubblewrap.has('--disable-userns') ? ['--disable-userns'] : [])]
      : // The program changes its user first of all, and loses these by that.
        ['--userns-block-fd', `${GATE_FD}`, '--cap-add', 'CAP_SETUID', '--cap-add', 'CAP_SETGID'];
  const settings = [
    ...isolation(bubblewrap),
    ...identity,
    ...['--info-fd', `${INFO_FD}`, '--seccomp', `${FILTER_FD}`],
    ...files.flatMap((file) => ['--dir', resolve(file.to, '..')]),
    ...files.filter((file) => !copied.includes(file)).flatMap(readOnly),
    ...copied.flatMap(({ to }, index) => ['--perms', '0555', '--file', `${FIRST_COPY_FD + index}`, to]),
    ...['--perms', '0444', '--file', `${MANIFEST_FD}`, join(BUNDLE_INSIDE, '../package.json')],
    ...['--bind', resolve(stateFolder), STATE_INSIDE],
    ...readOnly({ from: resolve(portSocket), to: PORT_INSIDE }),
    ...SEALING,
  ];
  const program = [NODE_INSIDE, join(BUNDLE_INSIDE, PROGRAM), ...(user === undefined ? [] : [`${user}`])];
  const copies = copied.map(({ from }) => openSync(from, 'r'));
  let child: ChildProcess;
  try {
    child = start([bubblewrap.path, '--args', `${OPTIONS_FD}`, ...program], MANIFEST_FD, copies);
  } finally {
    for (const fd of copies) closeSync(fd);
  }
  pipeOf(child, OPTIONS_FD).end(`${settings.join('\0')}\0`);
  pipeOf(child, FILTER_FD).end(syscallFilter());
  pipeOf(child, MANIFEST_FD).end('{ "type": "module" }');
  return {
    child,
    firstPid: text(pipeOf(child, INFO_FD))
      .then((info): number => JSON.parse(info)['child-pid'])
      .catch(() => undefined),
    async confine(pid: number): Promise<void> {
      try {
        if (user !== undefined) mapUsers(pid);
        // Set before the user namespace was made, the limit on processes would count all of this user's.
        await restrain(pid, options);
      } finally {
        pipeOf(child, GATE_FD).end('go');
      }
    },
    paths: { stateFolder: STATE_INSIDE, portSocket: PORT_INSIDE },
  };
}
