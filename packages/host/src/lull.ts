const WINDOW_US: number = 4000;
/** A request and its reply ask a controller for four flushes. */
const MOST_WAKES: number = 12;

/** Tells sparse traffic, for which a turn of the event loop is a delay, from traffic for which it gathers a batch. */
export class Lull {
  private readonly mostWakes: number;
  private endUs: number = 0;
  private wakes: number = 0;
  private wasBusy: boolean = false;

  constructor(mostWakes: number = MOST_WAKES) {
    this.mostWakes = mostWakes;
  }

  /** Counts a wake-up, and returns whether there have lately been few. */
  poll(nowUs: number): boolean {
    if (nowUs >= this.endUs) {
      this.wasBusy = this.wakes > this.mostWakes && nowUs < this.endUs + WINDOW_US;
      this.endUs = nowUs + WINDOW_US;
      this.wakes = 0;
    }
    return ++this.wakes <= this.mostWakes && !this.wasBusy;
  }
}
