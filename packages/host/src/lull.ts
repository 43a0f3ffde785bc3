const WINDOW_US: number = 4000;
/** A recovery keeps a process busy for less than this, and gains from being flushed at once. */
const STARVED_AFTER_US: number = 30_000;

export interface LullBounds {
  /** In one window. */
  readonly mostWakes: number;
  /** A process that is short of CPU also wakes seldom, but it never waits. */
  readonly leastIdleShare: number;
}

/** A request and its reply ask a controller for four flushes. */
const SPARSE: LullBounds = { mostWakes: 12, leastIdleShare: 0.25 };

const { nodeTiming }: typeof performance = performance;

/** Tells sparse traffic, for which a turn of the event loop is a delay, from traffic for which it gathers a batch. */
export class Lull {
  private readonly bounds: LullBounds;
  private readonly loop: { readonly idleTime: number };
  private startUs: number = -Infinity;
  private idleUs: number = 0;
  /** The end of the last window in which it waited. */
  private restedUs: number = 0;
  private wakes: number = 0;
  private wasBusy: boolean = false;

  constructor(bounds: LullBounds = SPARSE, loop: Lull['loop'] = nodeTiming) {
    this.bounds = bounds;
    this.loop = loop;
  }

  /** Counts a wake-up, and returns whether there have lately been few, with waits between them. */
  poll(nowUs: number): boolean {
    if (nowUs >= this.startUs + WINDOW_US) this.startWindow(nowUs);
    return ++this.wakes <= this.bounds.mostWakes && !this.wasBusy;
  }

  private startWindow(nowUs: number): void {
    const { mostWakes, leastIdleShare } = this.bounds;
    const idleUs = this.loop.idleTime * 1000;
    const elapsedUs = nowUs - this.startUs;
    const hadManyWakes = this.wakes > mostWakes && elapsedUs < 2 * WINDOW_US;
    if (this.wakes === 0 || idleUs - this.idleUs >= leastIdleShare * elapsedUs) this.restedUs = nowUs;
    this.wasBusy = hadManyWakes || nowUs - this.restedUs > STARVED_AFTER_US;
    this.startUs = nowUs;
    this.idleUs = idleUs;
    this.wakes = 0;
  }
}
