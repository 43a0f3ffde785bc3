const WINDOW_US: number = 4000;
/** A request and its reply ask a controller for four flushes. */
const MOST_WAKES: number = 12;
/** A process that is short of CPU also wakes seldom, but it never waits. */
const LEAST_IDLE_SHARE: number = 0.25;

function loopIdleUs(): number {
  return performance.nodeTiming.idleTime * 1000;
}

/** Tells sparse traffic, for which a turn of the event loop is a delay, from traffic for which it gathers a batch. */
export class Lull {
  private readonly mostWakes: number;
  private readonly readIdleUs: () => number;
  private startUs: number = -Infinity;
  private idleUs: number = 0;
  private wakes: number = 0;
  private wasBusy: boolean = false;

  constructor(readIdleUs: () => number = loopIdleUs, mostWakes: number = MOST_WAKES) {
    this.mostWakes = mostWakes;
    this.readIdleUs = readIdleUs;
  }

  /** Counts a wake-up, and returns whether there have lately been few, with waits between them. */
  poll(nowUs: number): boolean {
    if (nowUs >= this.startUs + WINDOW_US) this.startWindow(nowUs);
    return ++this.wakes <= this.mostWakes && !this.wasBusy;
  }

  private startWindow(nowUs: number): void {
    const idleUs = this.readIdleUs();
    const elapsedUs = nowUs - this.startUs;
    const hadManyWakes = this.wakes > this.mostWakes && elapsedUs < 2 * WINDOW_US;
    this.wasBusy = hadManyWakes || (this.wakes > 0 && idleUs - this.idleUs < LEAST_IDLE_SHARE * elapsedUs);
    this.startUs = nowUs;
    this.idleUs = idleUs;
    this.wakes = 0;
  }
}
