import type { ChildProcess } from 'node:child_process';
import { readFileSync } from 'node:fs';

/** The unit of CPU time in /proc. */
const TICKS_PER_SECOND: number = 100;
const LOOK_EVERY_MS: number = 250;
const SIGNALS: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM', 'SIGHUP'];

/** Places among the fields that follow a process's name. */
const Stat = { childrenUser: 13, childrenSystem: 14, start: 19 } as const;

const interruption: AbortController = new AbortController();
export const interrupted: AbortSignal = interruption.signal;

/** Empty if the process has gone. */
function procFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

function statOf(pid: number): (string | undefined)[] {
  const text = procFile(pid, 'stat');
  return text.slice(text.lastIndexOf(')') + 2).split(' ');
}

function signalIfThere(pid: number, signal: NodeJS.Signals): void {
  try {
    process.kill(pid, signal);
  } catch {
    // It ended meanwhile.
  }
}

/** Of all the processes below this one that have ended and were waited for, as `snf` waits for its own. */
export function endedCpuSeconds(): number {
  const stat = statOf(process.pid);
  return (Number(stat[Stat.childrenUser]) + Number(stat[Stat.childrenSystem])) / TICKS_PER_SECOND;
}

/** Undefined if the process has gone. */
export function residentBytes(pid: number): number | undefined {
  const kibibytes = /^VmRSS:\s*(\d+)/m.exec(procFile(pid, 'status'))?.[1];
  return kibibytes === undefined ? undefined : Number(kibibytes) * 1024;
}

/** One `snf` and its workers. Those have process groups of their own, so they are remembered by id. */
export class Family {
  /** A start time tells a process from a later one with the same id. */
  readonly #starts: Map<number, string> = new Map();
  readonly #timer: NodeJS.Timeout = setInterval(() => this.#look(), LOOK_EVERY_MS);
  readonly #onInterrupt = (): void => this.end();

  constructor({ pid }: ChildProcess) {
    if (pid !== undefined) this.#remember(pid);
    interrupted.addEventListener('abort', this.#onInterrupt);
  }

  #remember(pid: number): void {
    const start = statOf(pid)[Stat.start];
    if (start !== undefined) this.#starts.set(pid, start);
  }

  #look(): void {
    for (const [pid, start] of this.#starts) {
      if (statOf(pid)[Stat.start] !== start) this.#starts.delete(pid);
      else for (const child of procFile(pid, `task/${pid}/children`).match(/\d+/g) ?? []) this.#remember(Number(child));
    }
  }

  /** Does nothing if that process has ended, or never was one of them. */
  signal(pid: number, signal: NodeJS.Signals): void {
    this.#look();
    if (this.#starts.has(pid)) signalIfThere(pid, signal);
  }

  /** Kills whichever of them are left. */
  end(): void {
    clearInterval(this.#timer);
    interrupted.removeEventListener('abort', this.#onInterrupt);
    this.#look();
    for (const pid of this.#starts.keys()) signalIfThere(pid, 'SIGKILL');
    this.#starts.clear();
  }
}

/** Turns a signal into a failure of `work`, so that its processes and files are cleared away. */
export async function catchingSignals(work: () => Promise<void>): Promise<void> {
  const interrupt = (signal: NodeJS.Signals): void => interruption.abort(new Error(`interrupted by ${signal}`));
  for (const signal of SIGNALS) process.on(signal, interrupt);
  try {
    await work();
  } finally {
    for (const signal of SIGNALS) process.off(signal, interrupt);
  }
}
