import { median } from '../peers/race.ts';
import computing, { churn } from './nfs/computing.ts';
import waiting, { wait } from './nfs/waiting.ts';

const COMPUTE_US: number = 80;
const TRIAL_STEPS: number = 200_000;
const TRIALS: number = 200;

/** Relative to the repository's root, where npm runs the benchmarks. */
function nfFlag(name: string): string {
  return `--nf=./bench/scaling/nfs/${name}.ts`;
}

export const WAITING_NF: string = nfFlag(waiting.name);

/** The median leaves out the trials that were preempted, or not yet compiled. */
function medianUs(work: () => void): number {
  const timeUs = (): number => {
    const startMs = performance.now();
    work();
    return (performance.now() - startMs) * 1000;
  };
  return median(Array.from({ length: TRIALS }, timeUs));
}

/** The flags of the computing NF, with the steps that take this machine 80 µs. */
export function calibrateComputing(): string[] {
  let digest = 0;
  const trialUs = medianUs((): void => {
    digest = churn(digest, TRIAL_STEPS);
  });
  const steps = Math.round((TRIAL_STEPS * COMPUTE_US) / trialUs);
  return [nfFlag(computing.name), `--set=nf.${computing.name}.steps=${steps}`];
}

/** What one unit of the waiting NF can take: its wait lasts longer than it asks for. */
export function measureUnitPps(): number {
  return 1e6 / medianUs(wait);
}
