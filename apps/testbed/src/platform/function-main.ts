// The entry of a function's first process. The platform drives it through the pipes that it inherits.
import { Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { causeOf } from '@snf/host';
import { type Answer, CONTROL_FD, EVENTS_FD, LOG_FD, type Order } from '@snf/platform/sandbox/protocol';
import type { Log, ServiceOutputs } from '@snf/service';
import { describeThrown } from '../config/plugins/evaluate.ts';
import { FunctionService } from './function-service.ts';

/** Beyond this, what the platform has not read yet is dropped. */
const MAX_BACKLOG_BYTES: number = 1 << 22;
/** Even if every character is escaped, the answer fits into a line that the platform takes. */
const MAX_ERROR_LENGTH: number = 2500;

// Under root, the sandbox leaves this process just the right to become that user.
if (process.argv[2] !== undefined) {
  const user = Number(process.argv[2]);
  process.setgroups?.([]);
  process.setgid?.(user);
  process.setuid?.(user);
}
// Bubblewrap sets it.
delete process.env.PWD;

const [control, logPipe, eventPipe]: Socket[] = [CONTROL_FD, LOG_FD, EVENTS_FD].map((fd) =>
  new Socket({ fd }).on('error', () => process.exit(1)),
);

function offer(pipe: Socket, text: string): void {
  if (pipe.writableLength < MAX_BACKLOG_BYTES) pipe.write(text);
}

function logAt(level: keyof Log): Log['info'] {
  return (fields, msg) => offer(logPipe, `${JSON.stringify({ level, ...fields, msg })}\n`);
}

const outputs: ServiceOutputs = {
  log: { info: logAt('info'), warn: logAt('warn'), error: logAt('error') },
  wantsEvents: true,
  events: (lines) => offer(eventPipe, lines),
  // The platform counts the bill itself.
  usage: () => {},
};

function answer({ error, ...rest }: Answer): void {
  control.write(`${JSON.stringify({ ...rest, error: error?.slice(0, MAX_ERROR_LENGTH) })}\n`);
}

let service: FunctionService;

async function obey(order: Order): Promise<Answer | undefined> {
  if (order.type === 'start') service = await FunctionService.load(order, outputs);
  else if (order.type === 'serve') await service.serve((error) => answer({ error: causeOf(error) }));
  else if (order.type === 'reload') await service.reload(order.package);
  else if (order.type === 'status') return { figures: await service.figures() };
  else if (order.type === 'sleep') {
    await service.sleep();
    // The platform ends this process as soon as it has the answer.
    await Promise.all([logPipe, eventPipe].map((pipe) => new Promise((resolve) => pipe.write('', resolve))));
  }
  return undefined;
}

// Such as from a timer or a promise that an NF left behind.
process.on('uncaughtException', (error) => answer({ error: `uncaught: ${describeThrown(error)}` }));
// It may go to all of the platform's processes at once, and the platform then asks for a sleep.
process.on('SIGTERM', () => {});

createInterface({ input: control })
  .on('close', () => process.exit(1))
  .on('line', (line) => {
    const { id, ...order } = JSON.parse(line) as Order & { id: number };
    obey(order).then(
      (result) => answer({ id, ...result }),
      (error) => answer({ id, error: causeOf(error) }),
    );
  });
