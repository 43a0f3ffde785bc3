import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { type Input, type Workload, writeInput } from './input.ts';
import { PeakMemory } from './peak-memory.ts';

/** One program on one workload. Jobs of the same name and workload are run once, for all the rows that need them. */
export interface Job {
  readonly name: string;
  readonly workload: Workload;
  /** What would have to be there for the job to run. */
  readonly missing?: string | undefined;
  /** The program and its arguments. Whatever is built here, in `folder`, is not timed. */
  command(input: Input, outputPath: string, folder: string): readonly string[] | Promise<readonly string[]>;
  /** Throws unless the run did the whole job. It is not timed. */
  check(input: Input, outputPath: string, stdout: string): void | Promise<void>;
}

export interface Figures {
  readonly seconds: number;
  readonly peakBytes: number;
}

/** Runs a program to its end, and returns its standard output. */
export function execute([program, ...args]: readonly string[]): string {
  const { error, status, signal, stdout, stderr } = spawnSync(program, args, { encoding: 'utf8', maxBuffer: 1 << 28 });
  if (error) throw new Error(`cannot run ${program}: ${error.message}`);
  if (status !== 0) throw new Error(`${program} ended with ${signal ?? `status ${status}`}: ${stderr.trim()}`);
  return stdout;
}

export function median(values: readonly number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function labelOf({ name, workload: { packets, flows, sizeBytes } }: Job): string {
  return `${name}: ${packets} packets, ${flows} flows, ${sizeBytes === undefined ? 'mixed sizes' : `${sizeBytes} B`}`;
}

/** The medians of each job by its label. A job that failed is reported, and left out. */
export async function runJobs(wanted: readonly Job[], rounds: number, folder: string): Promise<Map<string, Figures>> {
  const jobs = [...new Map(wanted.map((job) => [labelOf(job), job])).values()];
  const medians = new Map<string, Figures>();
  // One packet size at a time, so that its captures can go before the next are written.
  for (const sizeBytes of new Set(jobs.map(({ workload }) => workload.sizeBytes))) {
    const heatFolder = mkdtempSync(join(folder, 'heat-'));
    const heat = jobs.filter(({ workload }) => workload.sizeBytes === sizeBytes);
    for (const [job, runs] of await runInTurns(heat, rounds, heatFolder)) {
      const times = runs.map((run) => run.seconds);
      const seconds = median(times);
      medians.set(labelOf(job), { seconds, peakBytes: median(runs.map((run) => run.peakBytes)) });
      const range = `${Math.min(...times).toFixed(2)} to ${Math.max(...times).toFixed(2)}`;
      const mpps = (job.workload.packets / seconds / 1e6).toFixed(2);
      console.log(`  ${labelOf(job).padEnd(72)} ${seconds.toFixed(2).padStart(6)} s (${range})  ${mpps} Mpps`);
    }
    rmSync(heatFolder, { recursive: true });
  }
  return medians;
}

/** In turns, so that a change in the machine's load falls on all alike. */
async function runInTurns(jobs: readonly Job[], rounds: number, folder: string): Promise<Map<Job, Figures[]>> {
  const inputs = new Map<string, Input>();
  const runs = new Map<Job, Figures[]>(jobs.map((job) => [job, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [job, figures] of runs) {
      const name = `${job.workload.packets}-${job.workload.flows}.pcap`;
      const input = inputs.get(name) ?? (await writeInput(job.workload, join(folder, name)));
      inputs.set(name, input);
      try {
        figures.push(await runOnce(job, input, folder));
      } catch (error) {
        console.error(`  ${labelOf(job)} failed: ${error instanceof Error ? error.message : error}`);
        runs.delete(job);
      }
    }
  }
  return runs;
}

/** The output is always a new file: truncating an old one would be timed too. */
async function runOnce(job: Job, input: Input, folder: string): Promise<Figures> {
  const outputPath = join(folder, 'output');
  const [program, ...args] = await job.command(input, outputPath, folder);
  const text = { stdout: '', stderr: '' };
  const startMs = performance.now();
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  const memory = new PeakMemory(child.pid);
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (chunk: string): void => {
      text[stream] += chunk;
    });
  }
  try {
    const [status, signal] = await once(child, 'close').finally(() => memory.stop());
    const seconds = (performance.now() - startMs) / 1000;
    if (status !== 0) throw new Error(`it ended with ${signal ?? `status ${status}`}: ${text.stderr.trim()}`);
    await job.check(input, outputPath, text.stdout);
    return { seconds, peakBytes: memory.totalBytes };
  } finally {
    rmSync(outputPath, { force: true });
  }
}
