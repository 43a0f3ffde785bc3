import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { loadavg, tmpdir } from 'node:os';
import { join } from 'node:path';
import { generateWorkload, type WorkloadOptions } from '@snf/capture';
import type { Summary } from '@snf/core';
import { snfCommand } from '../peers/snf.ts';
import { heading, row, time } from './table.ts';

const WORKLOAD: WorkloadOptions = { packets: 12_000, rateBps: 20e6 };
/** The paper's units, of which one is enough, and units so small that the load needs several. */
const CAPACITIES: readonly string[] = ['1Gbps', '20Mbps'];
/** All are up from the start in both engines. */
const UNITS: number = 4;

type Measure = readonly [name: string, of: (summary: Summary) => number, format: (value: number) => string];

const MEASURES: readonly Measure[] = [
  ['Mean units', (summary) => summary.units.mean, (units) => units.toFixed(2)],
  ['Moves', (summary) => summary.state.moves, String],
  ['p50', (summary) => summary.latencyUs?.p50 ?? Number.NaN, time],
  ['p99', (summary) => summary.latencyUs?.p99 ?? Number.NaN, time],
];

function summaryOf(capture: string, engine: string, capacity: string): Summary {
  const sets = ['assigner=deadline', `units.capacity=${capacity}`, `units.min=${UNITS}`, `units.max=${UNITS}`];
  const flags = ['--nf', 'nat', '--engine', engine, '--speed', '1', '--json', ...sets.flatMap((set) => ['--set', set])];
  const [program, ...args] = snfCommand('run', capture, ...flags);
  return JSON.parse(execFileSync(program, args, { encoding: 'utf8' })) as Summary;
}

/** The same capture and settings in the simulator and in real processes, cold start included. */
export function cluster(): void {
  const folder = mkdtempSync(join(tmpdir(), 'snf-paper-'));
  try {
    const capture = join(folder, 'load.pcap');
    for (const chunk of generateWorkload(WORKLOAD)) writeFileSync(capture, chunk, { flag: 'a' });
    const title = `The simulator against the paced cluster: nat, deadline, load average ${loadavg()[0]}`;
    heading(title, 'Capacity', 'Figure', 'Modelled', 'Measured', 'Error');
    for (const capacity of CAPACITIES) {
      const runs = ['sim', 'cluster'].map((engine) => summaryOf(capture, engine, capacity));
      for (const [name, of, format] of MEASURES) {
        const [modelled, measured] = runs.map(of);
        const error = modelled === measured ? 0 : Math.round((modelled / measured - 1) * 100);
        row(capacity, name, format(modelled), format(measured), `${error > 0 ? '+' : ''}${error}%`);
      }
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
