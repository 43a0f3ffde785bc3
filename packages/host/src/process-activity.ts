import { readFileSync } from 'node:fs';

/** Where the system does not tell, a process is taken to be at work for its first seconds. */
const BOOT_MS: number = 2000;

/** Places in /proc/PID/stat, counted from the state, which follows the name. */
enum Field {
  state = 0,
  flags = 6,
  /** Page faults and CPU times. */
  counts = 7,
  countsEnd = 15,
  pendingSignals = 28,
}

/** Linux's PF_EXITING. */
const EXITING: number = 4;
/** Any fatal signal shows as this one in each thread. */
const SIGKILL_BIT: number = 1 << 8;

/** Tells whether a process of this machine is at work, without its help. */
export class ProcessActivity {
  private readonly path: string;
  private readonly bornMs: number = performance.now();
  private counts: string = '';

  constructor(pid: number | undefined) {
    this.path = `/proc/${pid}/stat`;
  }

  /** Whether it has run since the last call, or waits for a core. */
  poll(): boolean {
    const fields = this.read();
    if (fields === undefined) return performance.now() - this.bornMs < BOOT_MS;
    const before = this.counts;
    this.counts = fields.slice(Field.counts, Field.countsEnd).join();
    return fields[Field.state] === 'R' || this.counts !== before;
  }

  /** Whether it has been killed or is exiting. False where the system does not tell. */
  isEnding(): boolean {
    const fields = this.read();
    if (fields === undefined) return false;
    return (Number(fields[Field.flags]) & EXITING) !== 0 || (Number(fields[Field.pendingSignals]) & SIGKILL_BIT) !== 0;
  }

  private read(): string[] | undefined {
    try {
      const stat = readFileSync(this.path, 'latin1');
      return stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    } catch {
      return undefined;
    }
  }
}
