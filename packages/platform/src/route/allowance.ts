/** A token bucket that can go into debt. */
export class Allowance {
  private readonly perMs: number;
  private readonly most: number;
  private left: number;
  private atMs: number = performance.now();

  constructor(perSecond: number, first: number, most: number) {
    this.perMs = perSecond / 1000;
    this.left = first;
    this.most = most;
  }

  earn(amount: number): void {
    this.left = Math.min(this.most, this.left + amount);
  }

  /** Returns the milliseconds until any debt is paid off. */
  spend(amount: number): number {
    const nowMs = performance.now();
    this.earn((nowMs - this.atMs) * this.perMs);
    this.atMs = nowMs;
    this.left -= amount;
    return Math.max(0, -this.left / this.perMs);
  }
}
