import { type ChildProcess, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { NodeId } from '@snf/core';
import { deathSignalPrefix } from './death-signal.ts';
import type { Launch, Launcher } from './launcher.ts';
import { TICKET_VARIABLE } from './notes.ts';

/** The bundle puts all of its files in one folder. */
const WORKER_PATH: string = fileURLToPath(new URL('./worker.js', import.meta.url));

const WORKER_ENVIRONMENT: NodeJS.ProcessEnv = {
  // Workers check no certificates, and loading extra ones would triple their start-up.
  NODE_EXTRA_CA_CERTS: undefined,
  // Batches are freed in bulk. Without these glibc returns that memory each time, and it must be faulted in again.
  MALLOC_TRIM_THRESHOLD_: `${2 ** 27}`,
  MALLOC_MMAP_THRESHOLD_: `${2 ** 22}`,
};

/** Starts workers as child processes. */
export class LocalLauncher implements Launcher {
  private readonly onExit: (id: NodeId) => void;
  private readonly nodeFlags: string[];
  private readonly prefix: string[] = deathSignalPrefix();
  private readonly children: Map<NodeId, { child: ChildProcess; gone: Promise<void> }> = new Map();

  constructor(isPaced: boolean, onExit: (id: NodeId) => void) {
    // With more processes than cores, a compiler thread waits while slow code runs. Only a paced run minds the pauses.
    this.nodeFlags = [...process.execArgv, ...(isPaced ? [] : ['--no-concurrent-recompilation'])];
    this.onExit = onExit;
    process.on('exit', this.stopAll);
  }

  start({ role, ticket, fds = [] }: Launch): void {
    const { id } = ticket;
    const [command, ...args] = [
      ...this.prefix,
      process.execPath,
      ...this.nodeFlags,
      WORKER_PATH,
      `snf-${role}`,
      `${id}`,
    ];
    const child = spawn(command, args, {
      // Out of the terminal's process group, so that Ctrl-C reaches only snf, which then drains them.
      // Windows ends a child with its parent only if it is not detached, so there the child ignores Ctrl-C instead.
      detached: process.platform !== 'win32',
      stdio: ['ignore', 2, 2, ...fds],
      env: { ...process.env, ...WORKER_ENVIRONMENT, [TICKET_VARIABLE]: JSON.stringify(ticket) },
    });
    const gone = new Promise<void>((resolve) => child.on('exit', () => resolve()).on('error', () => resolve()));
    this.children.set(id, { child, gone });
    void gone.then(() => {
      this.children.delete(id);
      this.onExit(id);
    });
  }

  placeOf(id: NodeId): string {
    return `${this.children.get(id)?.child.pid}`;
  }

  stop(id: NodeId): void {
    this.children.get(id)?.child.kill('SIGKILL');
  }

  /** Resolves when no child is left. */
  async close(): Promise<void> {
    process.off('exit', this.stopAll);
    this.stopAll();
    await Promise.all([...this.children.values()].map(({ gone }) => gone));
  }

  private readonly stopAll = (): void => {
    for (const id of this.children.keys()) this.stop(id);
  };
}
