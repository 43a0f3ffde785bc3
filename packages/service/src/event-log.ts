import { causeOf, within } from '@snf/host';
import { type Appender, countLines } from './append-lines.ts';
import type { Log } from './service-api.ts';

const MAX_BACKLOG_CHARS: number = 8 << 20;
const CLOSE_TIMEOUT_MS: number = 5000;

export interface EventCounts {
  written: number;
  /** The reader was too slow, or the write failed. */
  dropped: number;
}

/** Writes events without ever making traffic wait: what does not fit the backlog is dropped and counted. */
export class EventLog {
  readonly counts: EventCounts = { written: 0, dropped: 0 };
  private readonly append: Appender;
  private readonly log: Log;
  private readonly told: Set<string> = new Set();
  private backlog: string = '';
  private unsettledLines: number = 0;
  private writing: Promise<void> | undefined;

  constructor(append: Appender, log: Log) {
    this.append = append;
    this.log = log;
  }

  write(lines: string): void {
    if (lines === '') return;
    if (this.backlog.length >= MAX_BACKLOG_CHARS) {
      this.drop(countLines(lines), 'the reader is too slow');
      return;
    }
    this.backlog += lines;
    this.unsettledLines += countLines(lines);
    this.writing ??= this.writeBacklog();
  }

  async close(): Promise<void> {
    if (!this.writing) return;
    await within(CLOSE_TIMEOUT_MS, this.writing).catch(() =>
      this.drop(this.unsettledLines, 'the reader did not take the last events'),
    );
  }

  private async writeBacklog(): Promise<void> {
    while (this.backlog !== '') {
      const [text, count] = [this.backlog, this.unsettledLines];
      this.backlog = '';
      const { lines, error } = await this.append(text);
      this.unsettledLines -= count;
      this.counts.written += lines;
      if (lines < count) this.drop(count - lines, causeOf(error));
    }
    this.writing = undefined;
  }

  private drop(count: number, cause: string): void {
    this.counts.dropped += count;
    if (!this.told.has(cause)) this.log.warn({ cause }, 'dropping events');
    this.told.add(cause);
  }
}
