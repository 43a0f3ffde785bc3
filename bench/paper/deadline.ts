import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import type { WorkloadOptions } from '@snf/capture';
import { type NfName, simulate } from './simulate.ts';
import { heading, row, time } from './table.ts';
import type { Trace } from './trace.ts';
import { overlaid, paperTrace, toOneServer, withBursts } from './workloads.ts';

/** The connections of the paper's other trace, for each of its packets. */
const FEW_FLOWS_SHARE: number = 1700 / 3_800_000;
const COLUMNS: readonly string[] = ['weighted: p99', '× ideal', 'deadline: p99', '× ideal'];

async function contest(trace: Trace, nf: NfName, seed: number): Promise<string[]> {
  const weighted = await simulate(trace, nf, ['assigner=weighted', `seed=${seed}`]);
  const ours = await simulate(trace, nf, ['assigner=deadline', `seed=${seed}`]);
  return [weighted, ours].flatMap((run) => [time(run.p99Us), (run.meanUnits / run.idealUnits).toFixed(2)]);
}

export async function deadline(scale: number): Promise<void> {
  heading(`deadline against weighted (modelled): scale ${scale}`, 'Workload', 'NF', 'Seed', ...COLUMNS);
  const generate = (options: WorkloadOptions): Promise<Trace> => paperTrace(scale, options);
  for (const seed of [1, 2]) {
    const steady = await generate({ seed });
    const workloads: [string, NfName, Trace][] = [
      ['Steady', 'nat', steady],
      ['Steady', 'lb', toOneServer(steady)],
      ['Wave', 'nat', await generate({ seed, shape: 'wave' })],
      ['Adversarial, every 10th', 'nat', withBursts(steady, 10)],
      ['Few flows', 'nat', await generate({ seed, flows: Math.ceil(steady.count * FEW_FLOWS_SHARE) })],
    ];
    for (const [name, nf, trace] of workloads) row(name, nf, seed, ...(await contest(trace, nf, seed)));
  }
}

export async function corpus(scale: number): Promise<void> {
  const root = process.env.SNF_CORPUS;
  if (root === undefined) {
    console.log('\nReal captures: skipped, since SNF_CORPUS is not set');
    return;
  }
  const { durationUs } = await paperTrace(scale);
  const title = `Real captures (modelled): nat, overlaid to 5 Gbps for ${time(durationUs)}, scale ${scale}`;
  heading(title, 'Capture', 'Sped up', 'Packets', ...COLUMNS);
  for (const name of readdirSync(join(root, 'traces')).sort()) {
    const load = await overlaid(join(root, 'traces', name), durationUs);
    if (load === undefined) row(name, 'skipped: not Ethernet');
    else row(name, `${Math.round(load.speed)}×`, load.trace.count, ...(await contest(load.trace, 'nat', 1)));
  }
}
