import { cases } from '../micro/packing.ts';
import type { MicroCase } from '../micro-case.ts';
import { median } from './race.ts';
import type { Row } from './rows.ts';

const ROUND_MS: number = 200;

function timeUs(run: () => unknown, { operations }: MicroCase): number {
  const startMs = performance.now();
  let calls = 0;
  for (; performance.now() - startMs < ROUND_MS; calls++) run();
  return ((performance.now() - startMs) * 1000) / (calls * operations);
}

/** Measured in this process, after one round of warming up. It includes the work of the units' load meters. */
export function assignRow(assigner: string, rounds: number): Row {
  const row = { work: `assigning a flowlet among 100 units, ${assigner}`, unit: 'µs', target: { under: 1 }, jobs: [] };
  const microCase = cases.find(({ name }) => name.startsWith(`${assigner}, 100 units`));
  if (microCase === undefined)
    return { ...row, missing: 'its case in bench/micro/packing.ts', value: () => Number.NaN };
  return {
    ...row,
    value(): number {
      const run = microCase.setup();
      timeUs(run, microCase);
      return median(Array.from({ length: rounds }, () => timeUs(run, microCase)));
    },
  };
}
