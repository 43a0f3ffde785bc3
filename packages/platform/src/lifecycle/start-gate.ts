/** A start that hangs gives up its place after this long, so that a few such functions cannot keep all others asleep. */
const MAX_HOLD_MS: number = 3000;

/** Lets only so many functions start at once, in the order in which they ask. */
export class StartGate {
  private free: number;
  private readonly waiting: (() => void)[] = [];

  constructor(places: number) {
    this.free = places;
  }

  async pass<T>(start: () => Promise<T>): Promise<T> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    let isHeld = true;
    const leave = (): void => {
      if (!isHeld) return;
      isHeld = false;
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    };
    const timer = setTimeout(leave, MAX_HOLD_MS);
    try {
      return await start();
    } finally {
      clearTimeout(timer);
      leave();
    }
  }
}
