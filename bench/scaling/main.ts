import { heading, row } from '../paper/table.ts';
import { computingCapture, natCapture, waitingCapture } from './captures.ts';
import type { Experiment, Plan } from './experiment.ts';
import { coldStart, heavyFlow, overload } from './live.ts';
import { printFlowletsAgainstFlows, simulatorAgainstCluster } from './paced.ts';
import { catchingSignals, interrupted } from './processes.ts';
import { packing } from './simulated.ts';

const DEFAULT_ROUNDS: number = 3;

const GOALS: Readonly<Record<string, Experiment>> = {
  wait: waitingCapture,
  compute: computingCapture,
  nat: natCapture,
  cold: coldStart,
  overload,
  heavy: heavyFlow,
  sim: packing,
  model: simulatorAgainstCluster,
};
const FLOWLETS: string = 'flowlets';
const ROWS: readonly string[] = [...Object.keys(GOALS), FLOWLETS];

function wantedRows(): readonly string[] {
  const names = process.env.SNF_SCALING_ROWS?.split(',').map((name) => name.trim()) ?? ROWS;
  const unknown = names.find((name) => !ROWS.includes(name));
  if (unknown === undefined) return names;
  throw new Error(`SNF_SCALING_ROWS: no row is called "${unknown}". The rows are ${ROWS.join(', ')}.`);
}

export function positive(variable: string, fallback: number, kind: 'number' | 'whole number'): number {
  const text = process.env[variable];
  const value = Number(text ?? fallback);
  if (value > 0 && (kind === 'number' ? Number.isFinite(value) : Number.isInteger(value))) return value;
  throw new Error(`${variable} is "${text}": expected a ${kind} above 0`);
}

/** A missed goal is a result. A row that cannot be measured is a failure, which does not stop the others. */
async function printTables(names: readonly string[], plan: Plan): Promise<void> {
  const failures: string[] = [];
  const fail = (name: string, error: unknown): void => {
    interrupted.throwIfAborted();
    failures.push(`${name}: ${error instanceof Error ? error.message : error}`);
  };
  const goals = names.filter((name) => name !== FLOWLETS);
  console.log(`Scaling: whole processes, medians; rounds ${plan.rounds}, scale ${plan.scale}.`);
  console.log('The 1 ms NF waits without using a core, so its rows show how scaling would go on many cores.');
  if (goals.length > 0) heading('Scaling by work', 'Row', 'Work', 'Result', 'Goal', 'Met');
  for (const name of goals) {
    try {
      for (const { work, measured, goal, isMet } of await GOALS[name](plan)) {
        row(name, work, measured, goal, isMet ? 'yes' : 'no');
      }
    } catch (error) {
      fail(name, error);
      row(name, '', 'failed: see below', '', 'no');
    }
  }
  if (names.includes(FLOWLETS)) await printFlowletsAgainstFlows(plan).catch((error) => fail(FLOWLETS, error));
  if (failures.length > 0) throw new Error(`some rows failed\n${failures.join('\n')}`);
}

/** Whether units follow the work that an NF does, with nothing configured. */
export async function benchScaling(folder: string): Promise<void> {
  const names = wantedRows();
  const rounds = positive('SNF_SCALING_ROUNDS', DEFAULT_ROUNDS, 'whole number');
  const scale = positive('SNF_SCALING_SCALE', 1, 'number');
  if (process.platform !== 'linux') {
    console.log('Scaling: skipped, since it reads /proc.');
    return;
  }
  await catchingSignals(() => printTables(names, { folder, rounds, scale }));
}
