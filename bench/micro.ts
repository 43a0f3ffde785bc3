import { Bench, type Task } from 'tinybench';
import type { MicroCase } from './micro-case.ts';

const TIME_MS: number = 200;
const WARMUP_MS: number = 50;

/** Results are stored here, so that the compiler cannot drop the work that made them. */
const sink: unknown[] = [undefined];

/** Runs every case, and prints the mean time of one operation with its 95% margin of error. */
export async function runMicro(groups: Record<string, MicroCase[]>): Promise<void> {
  const nameWidth = Math.max(...Object.values(groups).flatMap((cases) => cases.map(({ name }) => name.length)));
  for (const [group, cases] of Object.entries(groups)) {
    console.log(group);
    for (const microCase of cases) {
      const { result } = await measure(microCase);
      if (result.state !== 'completed') throw new Error(`${group}: "${microCase.name}" ended as ${result.state}`);
      const timeNs = ((result.latency.mean * 1e6) / microCase.operations).toFixed(1);
      const margin = `± ${result.latency.rme.toFixed(1)}%`;
      console.log(
        `  ${microCase.name.padEnd(nameWidth)} ${timeNs.padStart(10)} ns ${margin.padEnd(8)} per ${microCase.per}`,
      );
    }
  }
}

async function measure(microCase: MicroCase): Promise<Task> {
  const run = microCase.setup();
  const bench = new Bench({ time: TIME_MS, iterations: 5, warmupTime: WARMUP_MS, warmupIterations: 2, throws: true });
  const keepResult = (): void => {
    sink[0] = run();
  };
  const [task] = await bench.add(microCase.name, keepResult, { async: false }).run();
  return task;
}
