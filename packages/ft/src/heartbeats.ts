/** Tells how long each process has been silent, not counting time for which the watcher itself stood still. */
export class Heartbeats {
  private readonly intervalUs: number;
  private readonly heardUs: Map<number, number> = new Map();
  private checkedUs: number | undefined = undefined;

  /** `intervalUs` is how often `check` is called. */
  constructor(intervalUs: number) {
    if (!(intervalUs > 0)) throw new RangeError('intervalUs must be above 0');
    this.intervalUs = intervalUs;
  }

  /** Starts watching a process, or notes a sign of life. */
  heard(node: number, nowUs: number): void {
    this.heardUs.set(node, nowUs);
  }

  forget(node: number): void {
    this.heardUs.delete(node);
  }

  /** Call it after reading whatever has come in. A late call means that heartbeats may still lie unread. */
  check(nowUs: number): void {
    const stalledUs = nowUs - (this.checkedUs ?? nowUs) - 2 * this.intervalUs;
    this.checkedUs = nowUs;
    if (stalledUs <= 0) return;
    for (const [node, heardUs] of this.heardUs) this.heardUs.set(node, Math.min(nowUs, heardUs + stalledUs));
  }

  /** 0 for a process that is not watched. */
  silenceUs(node: number, nowUs: number): number {
    return nowUs - (this.heardUs.get(node) ?? nowUs);
  }
}
