import { readFileSync } from 'node:fs';

/** Where the system does not tell, a process is taken to be at work for its first seconds. */
const BOOT_MS: number = 2000;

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
    let stat: string;
    try {
      stat = readFileSync(this.path, 'latin1');
    } catch {
      return performance.now() - this.bornMs < BOOT_MS;
    }
    // After the name come the state, and from the eighth field on the page faults and CPU times.
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    const before = this.counts;
    this.counts = fields.slice(7, 15).join();
    return fields[0] === 'R' || this.counts !== before;
  }
}
