import { type ChildProcess, spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { NodeId } from '@snf/core';
import { TICKET_VARIABLE, type Ticket } from './host-notes.ts';

/** The bundle puts all of its files in one folder. */
const WORKER_PATH: string = fileURLToPath(new URL('./worker.js', import.meta.url));

/**
 * A worker leaves when its link to the supervisor closes, but a hung or stopped one cannot notice that. Where
 * util-linux is installed, the kernel kills it instead.
 */
function deathSignalPrefix(): string[] {
  const setpriv = ['/usr/bin/setpriv', '/bin/setpriv'].find((path) => existsSync(path));
  const isUtilLinux = process.platform === 'linux' && setpriv !== undefined && !existsSync('/bin/busybox');
  return isUtilLinux ? [setpriv, '--pdeathsig', 'KILL'] : [];
}

/** Starts workers as child processes. */
export class LocalLauncher {
  private readonly onExit: (id: NodeId) => void;
  private readonly prefix: string[] = deathSignalPrefix();
  private readonly children: Map<NodeId, { child: ChildProcess; gone: Promise<void> }> = new Map();

  constructor(onExit: (id: NodeId) => void) {
    this.onExit = onExit;
    process.on('exit', this.stopAll);
  }

  start(role: string, ticket: Ticket): void {
    const { id } = ticket;
    const [command, ...args] = [
      ...this.prefix,
      process.execPath,
      ...process.execArgv,
      WORKER_PATH,
      `snf-${role}`,
      `${id}`,
    ];
    const child = spawn(command, args, {
      // Out of the terminal's process group, so that Ctrl-C reaches only snf, which then drains them.
      detached: true,
      stdio: ['ignore', 2, 2],
      env: { ...process.env, [TICKET_VARIABLE]: JSON.stringify(ticket) },
    });
    const gone = new Promise<void>((resolve) => child.on('exit', () => resolve()).on('error', () => resolve()));
    this.children.set(id, { child, gone });
    void gone.then(() => {
      this.children.delete(id);
      this.onExit(id);
    });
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
