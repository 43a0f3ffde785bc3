import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';

export interface Contender {
  readonly name: string;
  /** The program and its arguments, for one run that writes `outputPath`. */
  command(outputPath: string): readonly string[];
  /** Throws unless the run did the whole job. It is not timed. */
  check(outputPath: string, stdout: string): void;
}

export interface Race {
  readonly title: string;
  /** The first is ours: the ratios compare it with each of the others. */
  readonly contenders: readonly Contender[];
  readonly packets: number;
  readonly rounds: number;
  /** Where the outputs go. */
  readonly folder: string;
}

/** Runs a program to its end, and returns its standard output. */
export function execute([program, ...args]: readonly string[]): string {
  const { error, status, signal, stdout, stderr } = spawnSync(program, args, { encoding: 'utf8', maxBuffer: 1 << 28 });
  if (error) throw new Error(`cannot run ${program}: ${error.message}`);
  if (status !== 0) throw new Error(`${program} ended with ${signal ?? `status ${status}`}: ${stderr.trim()}`);
  return stdout;
}

/** Times whole processes, in turns so that a change in the machine's load falls on all alike. */
export function runRace({ title, contenders, packets, rounds, folder }: Race): void {
  console.log(`${title}; whole processes, median of ${rounds}`);
  const seconds: number[][] = contenders.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) {
      seconds[index].push(timeOnce(contender, join(folder, `output-${round}-${index}`)));
    }
  }
  const medians = seconds.map(median);
  const width = Math.max(...contenders.map(({ name }) => name.length));
  for (const [index, { name }] of contenders.entries()) {
    const range = `${Math.min(...seconds[index]).toFixed(2)} to ${Math.max(...seconds[index]).toFixed(2)}`;
    const mpps = (packets / medians[index] / 1e6).toFixed(2);
    console.log(`  ${name.padEnd(width)}  ${medians[index].toFixed(2)} s (${range})  ${mpps} Mpps`);
  }
  for (let index = 1; index < contenders.length; index++) {
    const ratio = (medians[index] / medians[0]).toFixed(2);
    console.log(`  ${contenders[0].name} runs at ${ratio} times the speed of ${contenders[index].name}`);
  }
}

/** The output is always a new file: truncating an old one would be timed too. */
function timeOnce(contender: Contender, outputPath: string): number {
  const command = contender.command(outputPath);
  try {
    const startMs = performance.now();
    const stdout = execute(command);
    const seconds = (performance.now() - startMs) / 1000;
    contender.check(outputPath, stdout);
    return seconds;
  } catch (cause) {
    throw new Error(`${contender.name}: ${cause instanceof Error ? cause.message : cause}`, { cause });
  } finally {
    rmSync(outputPath, { force: true });
  }
}

function median(values: readonly number[]): number {
  const sorted = [...values].sort((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
