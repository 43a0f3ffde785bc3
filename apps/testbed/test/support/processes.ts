import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { expect, onTestFinished, vi } from 'vitest';

export interface Child {
  pid: number;
  /** 'unit' for a command line that holds snf-unit, and so on. */
  role: string | undefined;
  /** Its id in the run, which follows the role. */
  id: number;
  /** Tells the process from a later one with the same pid. */
  startTicks: string;
}

/** Any file under /proc can vanish while it is read. */
function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (['ENOENT', 'ESRCH'].includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}

function statOf(pid: number) {
  const text = unlessGone(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  const fields = text?.slice(text.lastIndexOf(')') + 2).split(' ');
  return fields && { state: fields[0], parent: Number(fields[1]), startTicks: fields[19] };
}

/** The living children of a process: all of them, or those of one role. */
export function childrenOf(parent: number, role?: string): Child[] {
  const pids = readdirSync('/proc').map(Number).filter(Number.isInteger);
  const children = pids.flatMap((pid) => {
    const stat = statOf(pid);
    if (stat?.parent !== parent || stat.state === 'Z') return [];
    const commandLine = unlessGone(() => readFileSync(`/proc/${pid}/cmdline`, 'utf8'));
    const match = commandLine?.match(/\0snf-([a-z]+)\0(\d*)/);
    return [{ pid, role: match?.[1], id: Number(match?.[2]), startTicks: stat.startTicks }];
  });
  return children.filter((child) => role === undefined || child.role === role);
}

/** A zombie counts as dead: in a container, nobody may be there to reap it. */
export function isAlive({ pid, startTicks }: Child): boolean {
  const stat = statOf(pid);
  return stat?.startTicks === startTicks && stat.state !== 'Z' && stat.state !== 'X';
}

export function isStopped(pid: number): boolean {
  return statOf(pid)?.state === 'T';
}

/** A process may end by itself after it was listed, as one does that fails to start or retires. */
export function signalAll(victims: { pid: number }[], signal: NodeJS.Signals): void {
  for (const { pid } of victims) unlessGone(() => process.kill(pid, signal));
}

/** All are stopped first, so that none outlives another by enough to hand anything over. */
export async function killTogether(victims: { pid: number }[]): Promise<void> {
  const isRunning = ({ pid }: { pid: number }) => !'TZX'.includes(statOf(pid)?.state ?? 'X');
  signalAll(victims, 'SIGSTOP');
  try {
    await vi.waitFor(() => expect(victims.filter(isRunning)).toEqual([]), { timeout: 30_000, interval: 1 });
  } finally {
    signalAll(victims, 'SIGKILL');
  }
}

/** Keeps a failing test from leaving these behind. */
export function killAfterTest(children: Child[]): void {
  onTestFinished(() => signalAll(children.filter(isAlive), 'SIGKILL'));
}

/** Where a process listens: the names of its abstract Unix sockets, and the kernel's hex for its TCP addresses. */
export function listenersOf(pid: number): string[] {
  const descriptors = unlessGone(() => readdirSync(`/proc/${pid}/fd`)) ?? [];
  const held = new Set(descriptors.map((fd) => unlessGone(() => readlinkSync(`/proc/${pid}/fd/${fd}`))));
  const rows = (table: string) =>
    (unlessGone(() => readFileSync(`/proc/${pid}/net/${table}`, 'utf8').split('\n')) ?? []).map((line) =>
      line.trim().split(/\s+/),
    );
  const [LISTEN, ACCEPTS] = ['0A', '00010000'];
  const tcp = ['tcp', 'tcp6']
    .flatMap(rows)
    .filter((fields) => fields[3] === LISTEN && held.has(`socket:[${fields[9]}]`));
  const unix = rows('unix').filter((fields) => fields[3] === ACCEPTS && held.has(`socket:[${fields[6]}]`));
  return [...tcp.map((fields) => fields[1]), ...unix.map((fields) => fields[7].replace(/@+$/, ''))];
}
