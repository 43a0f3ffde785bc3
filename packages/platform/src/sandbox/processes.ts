import { closeSync, openSync, readdirSync, readFileSync, statfsSync, statSync } from 'node:fs';

export interface ProcessSample {
  readonly pid: number;
  /** With its time of birth, since a pid is used again. */
  readonly key: string;
  readonly isAlive: boolean;
  readonly threads: number;
  readonly ownTicks: number;
  /** Of the children that it has waited for. */
  readonly childTicks: number;
  /** Without the pages of files, such as Node's code, which all share. */
  readonly memoryBytes: number;
  /** Its folder in a /proc. */
  readonly path: string;
}

/** A function's processes, as the kernel shows them. */
export interface Processes {
  /** At most `limit` of them, parents first. */
  sample(limit: number): ProcessSample[];
  /** What its own /tmp holds. */
  temporary(): { bytes: number; files: number };
  /** Kills those that do not end with the first. */
  killStrays(): void;
  close(): void;
}

/** A process can end at any moment, and take its files in /proc with it. */
function unlessGone<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

function textOf(path: string): string {
  return unlessGone(() => readFileSync(path, 'latin1')) ?? '';
}

function namesIn(path: string): string[] {
  return unlessGone(() => readdirSync(path)) ?? [];
}

export function killProcess(pid: number): void {
  unlessGone(() => process.kill(pid, 'SIGKILL'));
}

function sampleOf(proc: string, pid: number): ProcessSample | undefined {
  let path = `${proc}/${pid}`;
  const stat = textOf(`${path}/stat`);
  if (stat === '') return undefined;
  const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
  const [user, system, childUser, childSystem, , , threads, , birth] = fields.slice(11, 20).map(Number);
  const isZombie = fields[0] === 'Z';
  // A process whose first thread has ended shows its memory only in the others.
  if (isZombie && threads > 1) path = `${path}/task/${namesIn(`${path}/task`).at(-1)}`;
  const sizes = [...textOf(`${path}/status`).matchAll(/^(?:RssAnon|RssShmem|VmSwap|VmPTE):\s+(\d+)/gm)];
  return {
    pid,
    key: `${pid}@${birth}`,
    isAlive: !isZombie || threads > 1,
    threads,
    ownTicks: user + system,
    childTicks: childUser + childSystem,
    memoryBytes: sizes.reduce((sum, [, kilobytes]) => sum + Number(kilobytes) * 1024, 0),
    path,
  };
}

/** Files that have no name any more, and take room for as long as they are open. By inode. */
export function namelessFiles({ path }: ProcessSample, device: number): [inode: number, bytes: number][] {
  return namesIn(`${path}/fd`).flatMap((fd): [number, number][] => {
    const file = unlessGone(() => statSync(`${path}/fd/${fd}`));
    return file?.nlink === 0 && file.dev === device ? [[file.ino, file.blocks * 512]] : [];
  });
}

/** A sandbox's own /proc lists all of its processes and no others. */
export class SandboxProcesses implements Processes {
  /** Held open, so that the pid's next owner is never taken for the sandbox. */
  private readonly fd: number;
  private readonly root: string;

  constructor(firstPid: number) {
    this.fd = openSync(`/proc/${firstPid}/root`, 'r');
    this.root = `/proc/self/fd/${this.fd}`;
  }

  /** Throws unless the program has given up its privileges. */
  checkPowerless(): void {
    const status = readFileSync(`${this.root}/proc/2/status`, 'latin1');
    if (!/^CapPrm:\s+0+$/m.test(status) || !/^NoNewPrivs:\s+1$/m.test(status))
      throw new Error('the sandbox has kept privileges');
  }

  sample(limit: number): ProcessSample[] {
    const proc = `${this.root}/proc`;
    const pids = namesIn(proc).map(Number).filter(Number.isInteger);
    return pids
      .sort((a, b) => a - b)
      .slice(0, limit)
      .flatMap((pid) => sampleOf(proc, pid) ?? []);
  }

  temporary(): { bytes: number; files: number } {
    const tmp = unlessGone(() => statfsSync(`${this.root}/tmp`));
    return tmp ? { bytes: (tmp.blocks - tmp.bfree) * tmp.bsize, files: tmp.files - tmp.ffree } : { bytes: 0, files: 0 };
  }

  killStrays(): void {
    // The kernel ends them with the sandbox's first process.
  }

  close(): void {
    closeSync(this.fd);
  }
}

/** Without a sandbox: a process's descendants, and those that were seen among them before they were orphaned. */
export class Descendants implements Processes {
  private known: Pick<ProcessSample, 'pid' | 'key'>[];

  constructor(firstPid: number) {
    this.known = [sampleOf('/proc', firstPid) ?? []].flat();
  }

  sample(limit: number): ProcessSample[] {
    const found = new Map<number, ProcessSample>();
    for (const { pid, key } of this.known) {
      const sample = sampleOf('/proc', pid);
      if (sample?.key === key) found.set(pid, sample);
    }
    for (const parent of found.keys()) {
      const tasks = namesIn(`/proc/${parent}/task`);
      const children = tasks.flatMap((task) => textOf(`/proc/${parent}/task/${task}/children`).match(/\d+/g) ?? []);
      for (const pid of children.map(Number)) {
        const sample = found.has(pid) ? undefined : sampleOf('/proc', pid);
        if (sample !== undefined) found.set(pid, sample);
      }
    }
    const samples = [...found.values()];
    this.known = samples;
    return samples.slice(0, limit);
  }

  temporary(): { bytes: number; files: number } {
    return { bytes: 0, files: 0 };
  }

  killStrays(): void {
    for (const { pid } of this.sample(Infinity)) killProcess(pid);
  }

  close(): void {
    this.known = [];
  }
}
