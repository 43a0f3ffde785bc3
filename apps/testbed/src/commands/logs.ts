import { causeOf, RunError } from '@snf/host';
import { ControlClient } from '@snf/platform/control/client';
import { plainText } from '../run/terminal/plain-text.ts';
import { writeStdout } from '../run/terminal/streams.ts';

/** How the platform wraps an event. Its text is passed on unparsed, which keeps large numbers exact. */
const EVENT_LINE: RegExp = /^\{"level":"info","source":"function","event":(.*),"msg":"event"\}$/s;

function eventsOf(lines: string): string {
  const events = lines.split('\n').flatMap((line) => EVENT_LINE.exec(line)?.[1] ?? []);
  return events.map((event) => `${event}\n`).join('');
}

export async function logs(
  name: string,
  flags: { platform: string; follow?: boolean; events?: boolean },
): Promise<number> {
  for await (const lines of new ControlClient(flags.platform).logs(name, flags.follow === true)) {
    // In JSON these two can only be spacing, where an escape is not allowed.
    const text = plainText((flags.events ? eventsOf(lines) : lines).replace(/[\t\r]/g, ' '));
    const error = await new Promise<NodeJS.ErrnoException | null | undefined>((done) => writeStdout(text, done));
    // The reader, such as `head`, has seen enough.
    if (error?.code === 'EPIPE') break;
    if (error) throw new RunError(`cannot write to standard output: ${causeOf(error)}`);
  }
  return 0;
}
