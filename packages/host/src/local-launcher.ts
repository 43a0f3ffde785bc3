import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import type { NodeId } from '@snf/core';
import type { Launch, Launcher, LauncherListener } from './launcher.ts';
import { TICKET_VARIABLE } from './notes.ts';
import { ProcessActivity } from './process-activity.ts';

const WORKER_ENVIRONMENT: NodeJS.ProcessEnv = {
  // Batches are freed in bulk. Without these glibc returns that memory each time, and it must be faulted in again.
  MALLOC_TRIM_THRESHOLD_: `${2 ** 27}`,
  MALLOC_MMAP_THRESHOLD_: `${2 ** 22}`,
};

/** Loading extra certificates triples a process's start-up. */
const WITHOUT_CERTIFICATES: NodeJS.ProcessEnv = { NODE_EXTRA_CA_CERTS: undefined };

const SETPRIV_PATHS: readonly string[] = ['/usr/bin/setpriv', '/bin/setpriv'];
const FLAGS: readonly string[] = ['--pdeathsig', 'KILL'];

/**
 * What to put before a command, so that the kernel kills it when this process dies. A worker leaves when its link to
 * the supervisor closes, but a hung or stopped one cannot notice that.
 *
 * It is empty where no setpriv can do that. BusyBox's and older util-linux's lack the option, so each is tried.
 */
export function deathSignalPrefix(paths: readonly string[] = SETPRIV_PATHS): string[] {
  const setpriv = paths.find((path) => spawnSync(path, [...FLAGS, path, '--help'], { stdio: 'ignore' }).status === 0);
  return setpriv === undefined ? [] : [setpriv, ...FLAGS];
}

export interface LocalOptions {
  /** The script that starts a `Host` with the ticket in its environment. */
  readonly workerPath: string;
  /** A smaller one that can only be a logger. */
  readonly loggerPath?: string;
}

/** Starts workers as child processes. */
export class LocalLauncher implements Launcher {
  private readonly listener: LauncherListener;
  private readonly command: string[];
  private readonly workerPath: string;
  private readonly loggerPath: string;
  private readonly children: Map<NodeId, { child: ChildProcess; gone: Promise<void>; activity: ProcessActivity }> =
    new Map();

  constructor({ workerPath, loggerPath = workerPath }: LocalOptions, listener: LauncherListener) {
    // A V8 flag of ours would cost each worker the bundle's code cache, and Node's own.
    this.command = [...deathSignalPrefix(), process.execPath, ...process.execArgv];
    this.workerPath = workerPath;
    this.loggerPath = loggerPath;
    this.listener = listener;
    process.on('exit', this.stopAll);
  }

  start({ role, ticket, fds = [], speaksTls }: Launch): void {
    const { id } = ticket;
    const script = role === 'logger' ? this.loggerPath : this.workerPath;
    const [command, ...args] = [...this.command, script, `snf-${role}`, `${id}`];
    const certificates = speaksTls ? {} : WITHOUT_CERTIFICATES;
    const child = spawn(command, args, {
      // Out of the terminal's process group, so that Ctrl-C reaches only snf, which then drains them.
      // Windows ends a child with its parent only if it is not detached, so there the child ignores Ctrl-C instead.
      detached: process.platform !== 'win32',
      stdio: ['ignore', 2, 2, ...fds],
      env: { ...process.env, ...WORKER_ENVIRONMENT, ...certificates, [TICKET_VARIABLE]: JSON.stringify(ticket) },
    });
    const gone = new Promise<void>((resolve) => child.on('exit', () => resolve()).on('error', () => resolve()));
    this.children.set(id, { child, gone, activity: new ProcessActivity(child.pid) });
    void gone.then(() => {
      this.children.delete(id);
      this.listener.handleExit(id);
    });
  }

  placeOf(id: NodeId): string {
    return `${this.children.get(id)?.child.pid}`;
  }

  isActive(id: NodeId): boolean | undefined {
    return this.children.get(id)?.activity.poll();
  }

  isEnding(id: NodeId): boolean {
    return this.children.get(id)?.activity.isEnding() === true;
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
