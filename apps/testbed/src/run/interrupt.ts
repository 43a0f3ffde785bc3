import { finishFileWrites } from './file-sender.ts';
import { printError } from './terminal/streams.ts';

const SIGNALS: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM'];
/** Under npm one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS: number = 100;

/** Calls `stop` at SIGINT or SIGTERM. A second signal ends the process. */
export function onStopSignal(stop: (signal: NodeJS.Signals) => void): void {
  let firstMs: number | undefined;
  function onSignal(signal: NodeJS.Signals): void {
    if (firstMs === undefined) {
      firstMs = performance.now();
      stop(signal);
    } else if (performance.now() - firstMs > ECHO_MS) {
      // process.exit would wait for a thread that is stuck reading a pipe.
      for (const name of SIGNALS) process.removeAllListeners(name);
      void finishFileWrites().then(() => process.kill(process.pid, signal));
    }
  }
  for (const name of SIGNALS) process.on(name, onSignal);
}

/** Is aborted by a stop signal, whose name is the reason. */
export function watchInterrupts(): AbortSignal {
  const controller = new AbortController();
  onStopSignal((signal) => {
    printError(`${signal}: finishing the packets in flight; send it again to stop at once`);
    controller.abort(signal);
  });
  return controller.signal;
}
