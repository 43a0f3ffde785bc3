import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateWorkload } from '@snf/capture';
import type { Recovery, Summary } from '@snf/core';
import { execute, median } from './peers/race.ts';
import { snfCommand } from './peers/snf.ts';

const KILLS: number = 5;
/** Of each build, for each kill that counts. */
const MOST_TRIES: number = 12;
const FLOWS: number = 10_000;
const CAPACITY_BPS: number = 1e9;
const SIZE_BYTES: number = 1000;
const PACKETS_PER_SECOND: number = CAPACITY_BPS / 2 / 8 / SIZE_BYTES;
/** Each packet picks its flow at random, so it takes this many for all flows to have begun. */
const KILL_AFTER_PACKETS: number = 110_000;
const PACKETS: number = 125_000;

/** Whatever the load, one unit holds every flow, and the other stays cold. */
const FIRST_UNIT_ASSIGNER: string = `export default { name: 'first-unit', create: () => ({ assign: () => 0 }) };`;

interface Build {
  readonly name: string;
  readonly command: readonly string[];
  readonly recoveries: Recovery[];
  /** Kills that caught few packets or none, since the controller had no core. The clock then stops too soon. */
  misses: number;
}

/** This build, and the one whose bin/snf.js is named in SNF_BASE_CLI. */
function builds(): Build[] {
  const base = process.env.SNF_BASE_CLI;
  const own: Build = { name: 'this build', command: snfCommand(), recoveries: [], misses: 0 };
  if (base === undefined) return [own];
  return [own, { name: 'the base', command: [process.execPath, base], recoveries: [], misses: 0 }];
}

function writeWorkload(path: string): void {
  const options = { packets: PACKETS, flows: FLOWS, rateBps: CAPACITY_BPS / 2, sizeBytes: SIZE_BYTES };
  for (const chunk of generateWorkload({ ...options, pattern: 'uniform' })) writeFileSync(path, chunk, { flag: 'a' });
}

/** Throws if the run loses anything, since snf then exits with 1. */
function runNat({ command }: Build, capture: string, ...flags: string[]): { summary: Summary; output: Buffer } {
  const path = `${capture}.out.pcap`;
  const summary = JSON.parse(execute([...command, 'run', capture, '--nf', 'nat', '--json', '-o', path, ...flags]));
  const output = readFileSync(path);
  rmSync(path);
  return { summary, output };
}

function recover(build: Build, capture: string, assigner: string, expected: Buffer): Recovery {
  const settings = [`assigner=${assigner}`, `units.capacity=${CAPACITY_BPS / 1e6}Mbps`];
  const flags = ['--speed', '1', '--kill', `unit@${KILL_AFTER_PACKETS}`, ...settings.flatMap((set) => ['--set', set])];
  for (let tries = 0; tries < MOST_TRIES; tries++, build.misses++) {
    const { summary, output } = runNat(build, capture, ...flags);
    const { recoveries } = summary;
    if (!output.equals(expected)) throw new Error(`${build.name} wrote another output after a kill than inline does`);
    if (recoveries.length !== 1) throw new Error(`a run of ${build.name} had ${recoveries.length} recoveries`);
    const [{ replayed, detectUs }] = recoveries;
    if (replayed >= Math.max(1, (PACKETS_PER_SECOND * detectUs) / 1e6 / 2)) return recoveries[0];
  }
  throw new Error(`${MOST_TRIES} kills in a row caught too few packets of ${build.name}`);
}

function totalMs({ detectUs, restoreUs }: Recovery): number {
  return (detectUs + restoreUs) / 1000;
}

function print({ name, recoveries, misses }: Build): void {
  const row = (label: string, digits: number, figure: (recovery: Recovery) => number): void => {
    const values = recoveries.map(figure);
    const cells = [median(values), Math.min(...values), Math.max(...values)];
    console.log(`${label.padEnd(20)}${cells.map((value) => value.toFixed(digits).padStart(9)).join('')}`);
  };
  console.log(`${name.padEnd(20)}   median    least     most   (${misses} more kills caught too few packets)`);
  row('  detection, ms', 1, ({ detectUs }) => detectUs / 1000);
  row('  restoration, ms', 1, ({ restoreUs }) => restoreUs / 1000);
  row('  sum, ms', 1, totalMs);
  row('  packets replayed', 0, ({ replayed }) => replayed);
}

/** Times the recovery of a NAT unit from SIGKILL, up to the release of the last packet that the kill caught. */
export function benchRecovery(folder: string): void {
  const [capture, assigner] = ['load.pcap', 'first-unit.mjs'].map((name) => join(folder, name));
  writeWorkload(capture);
  writeFileSync(assigner, FIRST_UNIT_ASSIGNER);
  console.log(
    `Recovery: SIGKILL of a NAT unit that holds ${FLOWS} flows, ${KILLS} times. The unit's capacity is ` +
      `${CAPACITY_BPS / 1e6} Mbps, and it gets half: ${PACKETS_PER_SECOND} packets/s of ${SIZE_BYTES} bytes.`,
  );
  const all = builds();
  const expected = all.map((build) => runNat(build, capture, '--engine', 'inline').output);
  for (let kill = 0; kill < KILLS; kill++)
    for (const [index, build] of all.entries())
      build.recoveries.push(recover(build, capture, assigner, expected[index]));
  for (const build of all) print(build);
  const [own, base] = all.map(({ recoveries }) => median(recoveries.map(totalMs)));
  if (base !== undefined) console.log(`This build takes ${(own / base).toFixed(2)} times the base's time.`);
}
