/** Microseconds on a clock that never jumps. */
export function monotonicUs(): number {
  return performance.now() * 1000;
}

/** Node's longest timer; a longer one would fire at once. */
const MAX_DELAY_MS: number = 2 ** 31 - 1;

/** One timer that is moved only when its time gets earlier, since deadlines change with every batch. */
export class Alarm {
  private readonly ring: () => void;
  private timer: NodeJS.Timeout | undefined = undefined;
  private dueUs: number = Infinity;

  constructor(ring: () => void) {
    this.ring = ring;
  }

  /** It may ring sooner, but no later. */
  ringIn(delayUs: number): void {
    const dueUs = monotonicUs() + delayUs;
    if (!(dueUs < this.dueUs - 500)) return;
    this.cancel();
    this.dueUs = dueUs;
    const delayMs = Math.min(Math.max(1, Math.ceil(delayUs / 1000)), MAX_DELAY_MS);
    this.timer = setTimeout(() => {
      this.dueUs = Infinity;
      this.ring();
    }, delayMs);
  }

  cancel(): void {
    clearTimeout(this.timer);
    this.dueUs = Infinity;
  }
}

/** Rejects if `work` takes longer than this. The work itself goes on. */
export function within<T>(
  timeoutMs: number,
  work: Promise<T>,
  message: string = `it did not finish within ${timeoutMs / 1000} s`,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(message)), timeoutMs);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** What a round trip through three busy processes can take without any unit being behind. */
export const PIPELINE_US: number = 20_000;
