import { median } from '../peers/race.ts';

export interface Plan {
  readonly folder: string;
  readonly rounds: number;
  /** Multiplies packets and seconds. The goals are meant for 1. */
  readonly scale: number;
}

/** One line of the table of goals. */
export interface Finding {
  readonly work: string;
  readonly measured: string;
  readonly goal: string;
  readonly isMet: boolean;
}

export type Experiment = (plan: Plan) => Promise<Finding[]>;

/** Each contender's runs. In turns, so that a change in the machine's load falls on all alike. */
export async function inTurns<Contender, Run>(
  contenders: readonly Contender[],
  rounds: number,
  run: (contender: Contender) => Promise<Run>,
): Promise<Run[][]> {
  const runs = contenders.map((): Run[] => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) runs[index].push(await run(contender));
  }
  return runs;
}

/** Each figure's own median. It is NaN if a run lacks that figure, so no goal is met by omission. */
export function medians<Key extends string>(runs: readonly Record<Key, number>[]): Record<Key, number> {
  const entries = (Object.keys(runs[0]) as Key[]).map((key): [Key, number] => {
    const values = runs.map((run) => run[key]);
    return [key, values.some(Number.isNaN) ? Number.NaN : median(values)];
  });
  return Object.fromEntries(entries) as Record<Key, number>;
}
