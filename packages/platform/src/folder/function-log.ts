import { join } from 'node:path';
import type { LogLine } from '../types.ts';
import { RotatedFile } from './rotated-file.ts';

const MAX_LOG_BYTES: number = 1 << 20;
const MAX_EVENTS_BYTES: number = 8 << 20;
/** A follower that is further behind misses lines. */
const MAX_UNREAD_CHARS: number = 4 << 20;
const PIECE_CHARS: number = 1 << 16;

function lineOf(source: 'platform' | 'function', { level, msg, ...fields }: LogLine): string {
  const own = { level, time: new Date().toISOString(), source };
  // Twice: they come first, and no field of a function replaces them.
  return `${JSON.stringify({ ...own, ...fields, ...own, msg })}\n`;
}

function jsonLinesOf(text: string): string[] {
  return text.split('\n').filter((line) => {
    try {
      JSON.parse(line);
      return true;
    } catch {
      return false;
    }
  });
}

/** Wrapped, so that no event can pass for a line of the platform. */
function asLogLines(events: string): string {
  return jsonLinesOf(events)
    .map((event) => `{"level":"info","source":"function","event":${event},"msg":"event"}\n`)
    .join('');
}

function* piecesOf(lines: string): Iterable<string> {
  for (let start = 0; start < lines.length; ) {
    const end = lines.indexOf('\n', start + PIECE_CHARS) + 1 || lines.length;
    yield lines.slice(start, end);
    start = end;
  }
}

/** One function's log and events, in files of their own, so that a flood of events does not push out an error. */
export class FunctionLog {
  private readonly log: RotatedFile;
  private readonly events: RotatedFile;
  private readonly waiting: Set<() => void> = new Set();
  private isClosed: boolean = false;

  constructor(folder: string) {
    this.log = new RotatedFile(join(folder, 'log.jsonl'), MAX_LOG_BYTES);
    this.events = new RotatedFile(join(folder, 'events.jsonl'), MAX_EVENTS_BYTES);
  }

  get droppedLines(): number {
    return this.log.droppedLines + this.events.droppedLines;
  }

  write(source: 'platform' | 'function', line: LogLine): void {
    if (!this.isClosed) this.log.write(lineOf(source, line));
  }

  writeEvents(lines: string): void {
    if (!this.isClosed && lines !== '') this.events.write(lines);
  }

  /** The events that are kept, then the log, and with `follow` both as they come. */
  async *read(follow: boolean, signal?: AbortSignal): AsyncIterable<string> {
    let unread = '';
    let hasMissed = false;
    let resume = (): void => {};
    const notify = (): void => resume();
    function onLog(lines: string): void {
      if (unread.length < MAX_UNREAD_CHARS) unread += lines;
      else hasMissed = true;
      resume();
    }
    const onEvents = (lines: string): void => onLog(asLogLines(lines));
    this.waiting.add(notify);
    signal?.addEventListener('abort', notify);
    try {
      const [events, log] = await Promise.all([
        this.events.read(follow ? onEvents : undefined),
        this.log.read(follow ? onLog : undefined),
      ]);
      for (const piece of piecesOf(events)) yield asLogLines(piece);
      yield* piecesOf(log);
      while (follow && !signal?.aborted && (unread !== '' || !this.isClosed)) {
        if (unread === '') await new Promise<void>((resolve) => (resume = resolve));
        const note = hasMissed
          ? lineOf('platform', { level: 'warn', msg: 'this reader was slow, and missed lines' })
          : '';
        const lines = unread + note;
        [unread, hasMissed] = ['', false];
        yield* piecesOf(lines);
      }
    } finally {
      this.events.unfollow(onEvents);
      this.log.unfollow(onLog);
      this.waiting.delete(notify);
      signal?.removeEventListener('abort', notify);
    }
  }

  async flush(): Promise<void> {
    await Promise.all([this.log.flush(), this.events.flush()]);
  }

  /** Ends the followers. */
  async close(): Promise<void> {
    await this.flush();
    this.isClosed = true;
    for (const notify of this.waiting) notify();
  }
}
