import type { Log } from '@snf/service';
import { pino } from 'pino';

/** A reader of standard error that has stalled costs log lines, and no more memory than this. */
const MAX_BACKLOG_BYTES: number = 1 << 20;

/** Lines are held back until `release`, so that a start that fails prints its one plain line and nothing else. */
export function createLog(): { log: Log; release(): void } {
  let held: string | undefined = '';
  function write(line: string): void {
    if ((held?.length ?? process.stderr.writableLength) > MAX_BACKLOG_BYTES) return;
    if (held === undefined) process.stderr.write(line);
    else held += line;
  }
  const log = pino(
    {
      base: { pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    { write },
  );
  return {
    log,
    release(): void {
      if (held) process.stderr.write(held);
      held = undefined;
    },
  };
}
