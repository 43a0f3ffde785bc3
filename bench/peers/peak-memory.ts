import { readdirSync, readFileSync } from 'node:fs';

const SAMPLE_MS: number = 25;

function processIds(): number[] {
  return process.platform === 'linux' ? readdirSync('/proc').map(Number).filter(Number.isInteger) : [];
}

/** A number in a process's status, or 0 once the process has ended. */
function statusField(pid: number, field: RegExp): number {
  try {
    return Number(field.exec(readFileSync(`/proc/${pid}/status`, 'latin1'))?.[1] ?? 0);
  } catch {
    return 0;
  }
}

/** Adds up Linux's peak resident size of a process and of each descendant. It misses growth after the last sample. */
export class PeakMemory {
  private readonly peaksBytes: Map<number, number> = new Map();
  private readonly strangers: Set<number> = new Set();
  private readonly timer: NodeJS.Timeout = setInterval(() => this.sample(), SAMPLE_MS);

  constructor(rootPid: number | undefined) {
    if (rootPid !== undefined) this.peaksBytes.set(rootPid, 0);
  }

  /** NaN if nothing could be read. */
  get totalBytes(): number {
    return [...this.peaksBytes.values()].reduce((sum, bytes) => sum + bytes, 0) || Number.NaN;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  private sample(): void {
    const { peaksBytes, strangers } = this;
    for (const pid of processIds().sort((a, b) => a - b)) {
      if (strangers.has(pid)) continue;
      if (peaksBytes.has(pid) || peaksBytes.has(statusField(pid, /^PPid:\s*(\d+)/m))) {
        // The latest reading, not the largest: between fork and exec a child shows its parent's size.
        peaksBytes.set(pid, 1024 * statusField(pid, /^VmHWM:\s*(\d+)/m) || (peaksBytes.get(pid) ?? 0));
      } else {
        strangers.add(pid);
      }
    }
  }
}
