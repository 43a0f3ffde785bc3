const STOP_SIGNALS: readonly NodeJS.Signals[] = ['SIGINT', 'SIGTERM'];
/** Under npm one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS: number = 100;

/** Resolves at SIGINT or SIGTERM. A second signal ends the process. */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    let firstMs: number | undefined;
    function onSignal(signal: NodeJS.Signals): void {
      firstMs ??= performance.now();
      resolve(signal);
      if (performance.now() - firstMs <= ECHO_MS) return;
      for (const name of STOP_SIGNALS) process.removeAllListeners(name);
      process.kill(process.pid, signal);
    }
    for (const name of STOP_SIGNALS) process.on(name, onSignal);
  });
}
