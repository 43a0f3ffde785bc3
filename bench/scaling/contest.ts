import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Capture, type Cost, run } from './command.ts';
import { inTurns, medians, type Plan } from './experiment.ts';

export interface Figures extends Cost {
  readonly meanUnits: number;
  readonly peakUnits: number;
  readonly p50Us: number;
  readonly p75Us: number;
  readonly p99Us: number;
}

/** The medians of `snf run` with each set of flags. It throws unless all runs write the same bytes. */
export async function contest(plan: Plan, capture: Capture, contenders: readonly string[][]): Promise<Figures[]> {
  const path = join(plan.folder, 'output.pcap');
  let expected: Buffer | undefined;
  const runs = await inTurns(contenders, plan.rounds, async (flags): Promise<Figures> => {
    // Truncating an old output would be timed too.
    rmSync(path, { force: true });
    const { summary, cost } = await run(capture, [...flags, '-o', path]);
    const output = readFileSync(path);
    expected ??= output;
    if (!output.equals(expected)) {
      throw new Error(`the output of "${flags.join(' ')}" differs from the first of "${contenders[0].join(' ')}"`);
    }
    const { p50 = Number.NaN, p75 = Number.NaN, p99 = Number.NaN } = summary.latencyUs ?? {};
    return {
      ...cost,
      meanUnits: summary.units.mean,
      peakUnits: summary.units.peak,
      p50Us: p50,
      p75Us: p75,
      p99Us: p99,
    };
  });
  return runs.map(medians<keyof Figures>);
}
