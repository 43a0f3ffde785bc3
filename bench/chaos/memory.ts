import { residentBytes } from '../scaling/processes.ts';
import type { Check } from './ledger.ts';

const SAMPLE_EVERY_MS: number = 1000;
/** A younger process is still compiling its code and sizing its heap. */
const LONG_LIFE_SECONDS: number = 120;
const FLAT_GROWTH: number = 0.1;

/** The resident memory of each process, for as long as it has one name. */
export class MemoryWatch {
  private readonly samples: Map<string, number[]> = new Map();
  private readonly timer: NodeJS.Timeout = setInterval(() => this.sample(), SAMPLE_EVERY_MS);
  private pids: ReadonlyMap<string, number> = new Map();

  /** By name. */
  watch(pids: ReadonlyMap<string, number>): void {
    this.pids = pids;
  }

  stop(): void {
    clearInterval(this.timer);
  }

  /** The first third of a life is warm-up. Garbage comes and goes, so each later third is taken at its lowest. */
  check(): Check[] {
    const checks: Check[] = [];
    for (const [name, samples] of this.samples) {
      const seconds = (samples.length * SAMPLE_EVERY_MS) / 1000;
      if (seconds < LONG_LIFE_SECONDS) continue;
      const third = Math.floor(samples.length / 3);
      const [middle, last] = [samples.slice(third, -third), samples.slice(-third)].map(
        (part) => part.reduce((least, each) => Math.min(least, each)) / 2 ** 20,
      );
      checks.push({
        name: `The memory of ${name} is flat, within ${FLAT_GROWTH * 100}%`,
        found: `${middle.toFixed(1)} MiB in the middle third of its ${seconds} s, ${last.toFixed(1)} in the last`,
        holds: last <= middle * (1 + FLAT_GROWTH),
      });
    }
    if (checks.length === 0) console.log(`\nMemory is not judged: no process lived for ${LONG_LIFE_SECONDS} s.`);
    return checks;
  }

  private sample(): void {
    for (const [name, pid] of this.pids) {
      const bytes = residentBytes(pid);
      if (bytes === undefined) continue;
      if (!this.samples.has(name)) this.samples.set(name, []);
      this.samples.get(name)?.push(bytes);
    }
  }
}
