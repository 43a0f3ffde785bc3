import { setTimeout as sleep } from 'node:timers/promises';

/** Polls until `look` gives something truthy, and returns it. `what` completes "Timed out waiting for". */
export async function waitFor<T>(what: string, look: () => T | undefined | false, timeoutMs = 30_000): Promise<T> {
  const deadlineMs = performance.now() + timeoutMs;
  for (;;) {
    const found = look();
    if (found) return found;
    if (performance.now() > deadlineMs) throw new Error(`Timed out waiting for ${what}`);
    await sleep(5);
  }
}
