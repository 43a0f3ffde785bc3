import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateWorkload } from '@snf/capture';
import type { Summary } from '@snf/core';
import { snfCommand } from './peers/snf.ts';

const RUNS: number = 20;
const FLOWS: number = 10_000;
const CAPACITY_BPS: number = 1e9;
const SIZE_BYTES: number = 1000;
/** Each packet picks its flow at random, so it takes this many for all flows to have begun. */
const KILL_AFTER_PACKETS: number = 110_000;
const PACKETS: number = 125_000;

/** Whatever the load, one unit holds every flow, and the other stays cold. */
const FIRST_UNIT_ASSIGNER: string = `export default { name: 'first-unit', create: () => ({ assign: () => 0 }) };`;

function writeWorkload(path: string, packets: number): void {
  const options = { packets, flows: FLOWS, rateBps: CAPACITY_BPS / 2, sizeBytes: SIZE_BYTES };
  for (const chunk of generateWorkload({ ...options, pattern: 'uniform' })) writeFileSync(path, chunk, { flag: 'a' });
}

/** Throws if the run loses anything, since snf then exits with 1. */
function summaryOf(capture: string, ...flags: string[]): Summary {
  const [program, ...args] = snfCommand('run', capture, '--nf', 'nat', '--json', ...flags);
  return JSON.parse(execFileSync(program, args, { encoding: 'utf8' })) as Summary;
}

function row(name: string, values: number[], digits: number): string {
  const sorted = values.toSorted((a, b) => a - b);
  const median = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
  const cells = [median, sorted[0], sorted[sorted.length - 1]].map((value) => value.toFixed(digits).padStart(9));
  return `${name.padEnd(18)}${cells.join('')}`;
}

/** Times the recovery of a NAT unit from SIGKILL, up to the release of the last replayed packet. */
export function benchRecovery(folder: string): void {
  const [capture, start, assigner] = ['load.pcap', 'start.pcap', 'first-unit.mjs'].map((name) => join(folder, name));
  writeWorkload(capture, PACKETS);
  writeWorkload(start, KILL_AFTER_PACKETS);
  writeFileSync(assigner, FIRST_UNIT_ASSIGNER);
  const { flows } = summaryOf(start, '--engine', 'inline');
  console.log(
    `Recovery: SIGKILL of a NAT unit that holds ${flows} flows, ${RUNS} runs. The unit's capacity is ` +
      `${CAPACITY_BPS / 1e6} Mbps, and it gets half: ${CAPACITY_BPS / 16 / SIZE_BYTES} packets/s of ${SIZE_BYTES} bytes.`,
  );

  const settings = [`assigner=${assigner}`, `units.capacity=${CAPACITY_BPS / 1e6}Mbps`];
  const flags = ['--speed', '1', '--kill', `unit@${KILL_AFTER_PACKETS}`, ...settings.flatMap((set) => ['--set', set])];
  const recoveries = Array.from({ length: RUNS }, () => {
    const { packets, recoveries } = summaryOf(capture, ...flags);
    if (packets.out !== PACKETS || recoveries.length !== 1) {
      throw new Error(`a run released ${packets.out} of ${PACKETS} packets, with ${recoveries.length} recoveries`);
    }
    return recoveries[0];
  });
  const detectMs = recoveries.map(({ detectUs }) => detectUs / 1000);
  const restoreMs = recoveries.map(({ restoreUs }) => restoreUs / 1000);
  const totalMs = detectMs.map((ms, run) => ms + restoreMs[run]);
  const replayed = recoveries.map((recovery) => recovery.replayed);
  console.log(`${''.padEnd(18)}   median    least     most`);
  console.log(row('detection, ms', detectMs, 1));
  console.log(row('restoration, ms', restoreMs, 1));
  console.log(row('sum, ms', totalMs, 1));
  console.log(row('packets replayed', replayed, 0));
}
