/** Years, days, hours, minutes and seconds all change with it, so a clock that is read coarsely differs too. */
export const CLOCK_SHIFT_MS: number = 400 * 86_400_000 + 13 * 3_600_000 + 7 * 60_000 + 11_013;

export interface ChanceWatch {
  /** Set by each call. Clear it before the code to watch. */
  drewRandom: boolean;
  readClock: boolean;
}

/** Notes this thread's uses of Math.random and the wall clock, and sets its clocks ahead by `shiftMs`. */
export function watchChance(shiftMs: number): ChanceWatch {
  const watch: ChanceWatch = { drewRandom: false, readClock: false };
  const shifted = (read: () => number) => (): number => {
    watch.readClock = true;
    return read() + shiftMs;
  };
  const { random } = Math;
  Math.random = (): number => {
    watch.drewRandom = true;
    return random();
  };
  performance.now = shifted(performance.now.bind(performance));
  const now = shifted(Date.now);
  Date.now = now;
  globalThis.Date = new Proxy(Date, {
    construct: (target, args, derived) => Reflect.construct(target, args.length > 0 ? args : [now()], derived),
    apply: (target) => new target(now()).toString(),
  });
  return watch;
}
