import type { ProcessSample } from './processes.ts';

/** /proc counts in hundredths of a second, whatever the kernel's own tick is. */
const TICK_US: number = 10_000;

type Times = Pick<ProcessSample, 'key' | 'ownTicks' | 'childTicks'>;

/**
 * The CPU time of a changing set of processes. One that exits hands its time to the parent that waits for it.
 * If none does, the time at which it was last seen is kept here.
 */
export class CpuMeter {
  busyUs: number = 0;

  private last: Map<string, Times> = new Map();
  /** Of processes that vanished at the last look. A parent that was read just before shows it only at the next. */
  private awaitedTicks: number = 0;
  private unclaimedTicks: number = 0;

  update(samples: readonly Times[]): void {
    let liveTicks = 0;
    let handedTicks = 0;
    for (const { key, ownTicks, childTicks } of samples) {
      liveTicks += ownTicks + childTicks;
      handedTicks += childTicks - (this.last.get(key)?.childTicks ?? 0);
      this.last.delete(key);
    }
    const vanishedTicks = [...this.last.values()].reduce((sum, gone) => sum + gone.ownTicks + gone.childTicks, 0);
    const lateTicks = Math.min(handedTicks, this.awaitedTicks);
    this.unclaimedTicks += this.awaitedTicks - lateTicks;
    this.awaitedTicks = Math.max(0, vanishedTicks - (handedTicks - lateTicks));
    this.last = new Map(samples.map((sample) => [sample.key, sample]));
    this.busyUs = Math.max(this.busyUs, (liveTicks + this.awaitedTicks + this.unclaimedTicks) * TICK_US);
  }
}
