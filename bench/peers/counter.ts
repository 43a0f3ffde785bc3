import type { Input, Workload } from './input.ts';
import { SETUPS } from './nat.ts';
import { execute, type Job } from './race.ts';
import { snfCommand } from './snf.ts';

const NF: string = './bench/peers/programs/counter.ts';

/** A user's NF that counts each flow's packets, and declares nothing. */
export function snfCounter(setup: keyof typeof SETUPS, workload: Workload): Job {
  return {
    name: `snf counter, ${setup}`,
    workload,
    command: ({ path }, outputPath) =>
      snfCommand('run', path, '-o', outputPath, '--json', '--nf', NF, ...SETUPS[setup]),
    check({ path, packets }: Input, outputPath: string, stdout: string): void {
      const [{ packets: seen }] = (JSON.parse(stdout) as { usage: { packets: number }[] }).usage;
      if (seen !== packets) throw new Error(`its NF saw ${seen} of ${packets} packets`);
      execute(['cmp', path, outputPath]);
    },
  };
}
