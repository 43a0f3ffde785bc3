import { spawnSync } from 'node:child_process';
import { openCapture } from '@snf/capture/node';
import { At, eachBatch, sumOf, transportSumOf } from './frames.ts';
import type { Input, Workload } from './input.ts';
import type { Job } from './race.ts';
import { type Row, runRows, speedRow } from './rows.ts';
import { snfCommand } from './snf.ts';

const INSIDE: string = '10.0.0.0/8';
const PUBLIC: string = '203.0.113.1';
export const SETUPS = {
  cluster: ['--set', 'units.min=2', '--set', 'units.max=2'],
  inline: ['--engine', 'inline'],
  defaults: [],
} as const;

/** Every packet is there, whole, from the public address, with right checksums. */
async function checkTranslated(input: Input, outputPath: string): Promise<void> {
  const publicWord = PUBLIC.split('.').reduce((word, octet) => word * 256 + Number(octet), 0);
  let packets = 0;
  let frameBytes = 0;
  await eachBatch(await openCapture(outputPath), ({ view, count, offsets, capturedLengths }) => {
    for (let index = 0; index < count; index++) {
      const at = offsets[index];
      packets++;
      frameBytes += capturedLengths[index];
      if (view.getUint32(at + At.source) !== publicWord) throw new Error(`packet ${packets} is untranslated`);
      const sums = sumOf(view, at + At.ip, at + At.transport, 0) & transportSumOf(view, at, capturedLengths[index]);
      if (sums !== 0xffff) throw new Error(`packet ${packets} has a bad checksum`);
    }
  });
  if (packets !== input.packets) throw new Error(`${packets} of ${input.packets} packets came out`);
  if (frameBytes !== input.frameBytes) throw new Error(`${frameBytes} of ${input.frameBytes} bytes came out`);
}

export function snfNat(setup: keyof typeof SETUPS, workload: Workload): Job {
  const flags = ['--nf', 'nat', '--set', `nf.nat.inside=${INSIDE}`, '--set', `nf.nat.public=${PUBLIC}`];
  return {
    name: `snf nat, ${setup}`,
    workload,
    command: ({ path }, outputPath) => snfCommand('run', path, '-o', outputPath, '--json', ...flags, ...SETUPS[setup]),
    async check(input: Input, outputPath: string, stdout: string): Promise<void> {
      const { flows } = JSON.parse(stdout) as { flows: number };
      if (flows !== input.flows) throw new Error(`it saw ${flows} of ${input.flows} flows`);
      await checkTranslated(input, outputPath);
    },
  };
}

export function tcprewrite(workload: Workload): Job {
  const flags = [`--pnat=${INSIDE}:${PUBLIC}/32`, '--fixcsum'];
  return {
    name: 'tcprewrite',
    workload,
    missing: spawnSync('tcprewrite', ['--version']).error && 'tcprewrite',
    command: ({ path }, outputPath) => ['tcprewrite', ...flags, '-i', path, '-o', outputPath],
    check: checkTranslated,
  };
}

export function fastClick(program: string | undefined, workload: Workload): Job {
  const config = ['bench/peers/programs/nat.click', `PUBLIC=${PUBLIC}`];
  const missing = program === undefined ? '--fastclick PATH' : spawnSync(program, ['--version']).error && program;
  return {
    name: 'FastClick',
    workload,
    missing,
    command: ({ path }, outputPath) => [program ?? 'click', ...config, `INPUT=${path}`, `OUTPUT=${outputPath}`],
    check: checkTranslated,
  };
}

export function clusterRow(workload: Workload): Row {
  return speedRow(snfNat('cluster', workload), tcprewrite(workload), { atLeast: workload.sizeBytes ? 1 : 1.3 });
}

/** The short form, for `npm run bench`. */
export async function raceNat(folder: string): Promise<void> {
  const isChecked = await runRows([clusterRow({ packets: 2_000_000, flows: 100_000, sizeBytes: 64 })], 5, folder);
  if (!isChecked) throw new Error('a run of the NAT failed');
}
