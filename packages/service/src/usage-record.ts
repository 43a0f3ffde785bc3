import { causeOf } from '@snf/host';
import type { Appender } from './append-lines.ts';
import type { TenantUsage } from './report.ts';
import type { Log } from './service-api.ts';

const VERSION: number = 1;
const INTERVAL_MS: number = 5000;

export interface UsageLine extends TenantUsage {
  readonly version: number;
  readonly start: string;
  readonly end: string;
}

/** The bill. While it cannot be written, one interval waits and the next grows longer, so memory stays bounded. */
export class UsageRecord {
  private readonly append: Appender;
  private readonly log: Log;
  private readonly timer: NodeJS.Timeout;
  private readonly gathered: Map<string, TenantUsage> = new Map();
  private startMs: number = Date.now();
  private unwritten: UsageLine[] = [];
  private flushing: Promise<void> | undefined;
  private isFailing: boolean = false;

  constructor(append: Appender, log: Log) {
    this.append = append;
    this.log = log;
    this.timer = setInterval(() => void this.flush(), INTERVAL_MS).unref();
  }

  /** Lines that a failed write has left waiting. */
  get waitingLines(): number {
    return this.isFailing ? this.unwritten.length : 0;
  }

  add(entries: readonly TenantUsage[]): void {
    for (const { tenant, nf, packets, bytes, busyUs } of entries) {
      if (packets === 0 && bytes === 0 && busyUs === 0) continue;
      const key = JSON.stringify([tenant, nf]);
      const sum = this.gathered.get(key) ?? { packets: 0, bytes: 0, busyUs: 0 };
      this.gathered.set(key, {
        tenant,
        nf,
        packets: sum.packets + packets,
        bytes: sum.bytes + bytes,
        busyUs: sum.busyUs + busyUs,
      });
    }
  }

  flush(): Promise<void> {
    this.flushing ??= this.writeAll().finally(() => {
      this.flushing = undefined;
    });
    return this.flushing;
  }

  /** Returns the lines that could not be written. */
  async close(): Promise<UsageLine[]> {
    clearInterval(this.timer);
    await this.flushing;
    await this.flush();
    return [...this.unwritten, ...this.endInterval()];
  }

  private async writeAll(): Promise<void> {
    await this.writeUnwritten();
    if (this.unwritten.length > 0) return;
    this.unwritten = this.endInterval();
    await this.writeUnwritten();
  }

  private endInterval(): UsageLine[] {
    // The wall clock may step back; intervals must not.
    const endMs = Math.max(this.startMs, Date.now());
    const [start, end] = [this.startMs, endMs].map((ms) => new Date(ms).toISOString());
    const lines = [...this.gathered.values()].map((usage) => ({ version: VERSION, start, end, ...usage }));
    this.gathered.clear();
    this.startMs = endMs;
    return lines;
  }

  private async writeUnwritten(): Promise<void> {
    if (this.unwritten.length === 0) return;
    const { lines, error } = await this.append(this.unwritten.map((line) => `${JSON.stringify(line)}\n`).join(''));
    this.unwritten = this.unwritten.slice(lines);
    if (error && !this.isFailing) this.log.error({ cause: causeOf(error) }, 'cannot write usage; keeping it in memory');
    if (!error && this.isFailing) this.log.info({}, 'usage is being written again');
    this.isFailing = error !== undefined;
  }
}
