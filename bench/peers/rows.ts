import { type Figures, type Job, labelOf, runJobs } from './race.ts';

type Target = { atLeast: number } | { over: number } | { atMost: number } | { under: number };

/** One line of the final table. */
export interface Row {
  readonly work: string;
  readonly unit: string;
  readonly target: Target | undefined;
  readonly jobs: readonly Job[];
  /** What it lacks, besides what its jobs lack. */
  readonly missing?: string;
  /** From the medians of `jobs`, in their order. */
  value(figures: readonly Figures[]): number;
}

/** How many times as fast as the peer we are, on the same workload. */
export function speedRow(ours: Job, peer: Job, target?: Target): Row {
  const { sizeBytes } = ours.workload;
  return {
    work: `${ours.name}, ${sizeBytes === undefined ? 'mixed sizes' : `${sizeBytes} B`}`,
    unit: `x ${peer.name}`,
    target,
    jobs: [ours, peer],
    value: ([first, second]) => second.seconds / first.seconds,
  };
}

function judge(value: number, target: Target): [wording: string, isMet: boolean] {
  if ('atLeast' in target) return [`at least ${target.atLeast}`, value >= target.atLeast];
  if ('over' in target) return [`over ${target.over}`, value > target.over];
  if ('atMost' in target) return [`at most ${target.atMost}`, value <= target.atMost];
  return [`under ${target.under}`, value < target.under];
}

function missingOf(row: Row): string | undefined {
  return row.missing ?? row.jobs.find((job) => job.missing !== undefined)?.missing;
}

function cellsOf(row: Row, medians: ReadonlyMap<string, Figures>): string[] {
  const missing = missingOf(row);
  const figures = row.jobs.flatMap((job) => medians.get(labelOf(job)) ?? []);
  const hasRun = missing === undefined && figures.length === row.jobs.length;
  const value = hasRun ? row.value(figures) : Number.NaN;
  const [wording, isMet] = row.target === undefined ? ['none', undefined] : judge(value, row.target);
  if (missing !== undefined) return [row.work, `- ${row.unit}`, wording, `skipped: needs ${missing}`];
  if (Number.isNaN(value)) return [row.work, `- ${row.unit}`, wording, hasRun ? 'not measured' : 'FAILED'];
  return [row.work, `${value.toFixed(2)} ${row.unit}`, wording, isMet === undefined ? '' : isMet ? 'met' : 'MISSED'];
}

/** Runs what the rows need and prints their table. False if a run failed; a missed target is only shown. */
export async function runRows(rows: readonly Row[], rounds: number, folder: string): Promise<boolean> {
  console.log(`Whole processes in turns, every output checked; median of ${rounds}. A cluster has 2 units, 2 loggers.`);
  const jobs = rows.filter((row) => missingOf(row) === undefined).flatMap((row) => row.jobs);
  const medians = await runJobs(jobs, rounds, folder);
  const table = [['Work', 'Measured', 'Target', ''], ...rows.map((row) => cellsOf(row, medians))];
  const widths = table[0].map((_, column) => Math.max(...table.map((cells) => cells[column].length)));
  const lines = table.map((cells) => cells.map((cell, column) => cell.padEnd(widths[column])).join('  '));
  console.log(`\n${lines.map((line) => line.trimEnd()).join('\n')}`);
  return jobs.every((job) => medians.has(labelOf(job)));
}
