const FIRST_WAIT_US: number = 100_000;
const LONGEST_WAIT_US: number = 5_000_000;
const LONGEST_URGENT_WAIT_US: number = 1_000_000;
/** A fault that outlasts this many tries, and this long, is not a passing one. */
const LASTING_TRIES: number = 3;
const LASTING_US: number = 3_000_000;

/** Spaces out the starts of one kind of process while they fail. */
export class Backoff {
  private failures: number = 0;
  private firstUs: number = 0;
  private lastUs: number = 0;

  get isFailing(): boolean {
    return this.failures > 0;
  }

  get isLasting(): boolean {
    return this.failures >= LASTING_TRIES && this.lastUs - this.firstUs >= LASTING_US;
  }

  /** When the next try may begin. It is urgent if traffic may be waiting for the process. */
  dueUs(isUrgent: boolean): number {
    if (!this.isFailing) return -Infinity;
    const longestUs = isUrgent ? LONGEST_URGENT_WAIT_US : LONGEST_WAIT_US;
    return this.lastUs + Math.min(FIRST_WAIT_US * 2 ** (this.failures - 1), longestUs);
  }

  handleFailure(nowUs: number): void {
    if (this.failures++ === 0) this.firstUs = nowUs;
    this.lastUs = nowUs;
  }

  handleSuccess(): void {
    this.failures = 0;
  }
}
