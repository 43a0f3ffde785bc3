import { RunError, UsageError } from '@snf/host';
import { CommanderError } from 'commander';
import { createProgram } from './commands/program.ts';
import { print, printError } from './run/terminal/streams.ts';

function report(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  if (error instanceof UsageError || error instanceof RunError) printError(error.message);
  else printError(`unexpected error: ${error instanceof Error && process.env.SNF_DEBUG ? error.stack : error}`);
  return error instanceof UsageError ? 2 : 1;
}

// Such as from a timer or a promise that a plug-in left behind.
process.on('uncaughtException', (error) => {
  printError(`uncaught ${error?.stack ?? error}`);
  process.exit(1);
});

// The event loop can run dry before the command ends, if a plug-in awaits what never comes.
process.exitCode = 1;
let status: number = 0;
try {
  await createProgram((result) => {
    status = result;
  }).parseAsync();
} catch (error) {
  status = report(error);
}
// Pipes are written asynchronously, and a plug-in may hold the event loop open: flush, then leave.
await Promise.allSettled([print('', 'stdout'), print('', 'stderr')]);
process.exit(status);
