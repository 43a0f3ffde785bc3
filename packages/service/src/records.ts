import type { EventLog } from './event-log.ts';
import type { UsageRecord } from './usage-record.ts';

export { type Appender, countLines, fileAppender, streamAppender } from './append-lines.ts';
export { EventLog } from './event-log.ts';
export { UsageRecord } from './usage-record.ts';

export interface Records {
  readonly events: EventLog | undefined;
  readonly eve?: EventLog | undefined;
  readonly usage: UsageRecord | undefined;
}
