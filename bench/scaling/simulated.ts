import type { Summary } from '@snf/core';
import { time } from '../paper/table.ts';
import { describe, generate, run, settings } from './command.ts';
import type { Finding, Plan } from './experiment.ts';

/** The default of 8 would hold any assigner under 1.6 times the ideal. */
const NO_CEILING: string = 'units.max=100';

const WORKLOADS: Readonly<Record<string, readonly string[]>> = {
  bursty: [],
  'bursty, a wave': ['--shape=wave'],
  uniform: ['--pattern=uniform'],
};

interface Assigner {
  readonly name: string;
  readonly sets: readonly string[];
  readonly goal: string;
  meets(timesIdeal: number, p99Us: number): boolean;
}

const ASSIGNERS: readonly Assigner[] = [
  {
    name: 'the default assigner',
    sets: [],
    goal: 'p99 under 1 ms on at most 1.4 times the ideal units',
    meets: (timesIdeal, p99Us) => timesIdeal <= 1.4 && p99Us < 1000,
  },
  {
    name: 'weighted',
    sets: ['assigner=weighted'],
    goal: 'At most 2 times the ideal units',
    meets: (timesIdeal) => timesIdeal <= 2,
  },
];

function judge({ units, latencyUs }: Summary, { goal, meets }: Assigner): Omit<Finding, 'work'> {
  const timesIdeal = units.mean / units.ideal;
  const p99Us = latencyUs?.p99 ?? Number.NaN;
  const counts = `${units.mean.toFixed(1)} against ${units.ideal.toFixed(1)}`;
  const measured = `modelled: ${timesIdeal.toFixed(2)} times the ideal units (${counts}); p99 ${time(p99Us)}`;
  return { measured, goal, isMet: meets(timesIdeal, p99Us) };
}

/** One run each, since the simulator always gives the same figures. */
export async function packing(plan: Plan): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const [workload, flags] of Object.entries(WORKLOADS)) {
    const capture = await generate(plan, 600_000, 18_750, '--rate=5Gbps', ...flags);
    for (const assigner of ASSIGNERS) {
      const { summary } = await run(capture, ['--nf=nat', '--engine=sim', ...settings(NO_CEILING, ...assigner.sets)]);
      const work = `Simulator, nat, 5 Gbps, ${workload}, ${describe(capture)}, ${NO_CEILING}, ${assigner.name}`;
      findings.push({ work, ...judge(summary, assigner) });
    }
  }
  return findings;
}
