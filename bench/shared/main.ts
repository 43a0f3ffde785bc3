import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { openCapture } from '@snf/capture/node';
import { At, eachBatch, flowOf } from '../peers/frames.ts';
import type { Input, Workload } from '../peers/input.ts';
import { SETUPS, snfNat } from '../peers/nat.ts';
import type { Job } from '../peers/race.ts';
import { type Row, runRows, speedRow } from '../peers/rows.ts';
import { snfCommand } from '../peers/snf.ts';

type Setup = keyof typeof SETUPS;
type KeyOf = (view: DataView, at: number) => number;

const SIZE_BYTES: number = 64;
/** The NFs drop each key's packet of this number, so that a wrong count shows in the output. */
const DROPPED_PACKET: number = 15;
const KEYS: Readonly<Record<'by-host' | 'by-flow', KeyOf>> = {
  'by-host': (view, at) => view.getUint32(at + At.source),
  'by-flow': flowOf,
};

/** Depends on the bytes and the order of the packets that `isKept` picks. */
async function digestOf(path: string, isKept: (view: DataView, at: number) => boolean): Promise<number> {
  let digest = 0;
  await eachBatch(await openCapture(path), ({ view, count, offsets, capturedLengths }) => {
    for (let index = 0; index < count; index++) {
      const at = offsets[index];
      if (!isKept(view, at)) continue;
      digest = crc32(new Uint8Array(view.buffer, view.byteOffset + at, capturedLengths[index]), digest);
    }
  });
  return digest;
}

function counting(nf: keyof typeof KEYS, setup: Setup, workload: Workload): Job {
  const flags = ['--nf', `./bench/shared/nfs/${nf}.ts`, '--set', `nf.count.mark=${DROPPED_PACKET * SIZE_BYTES}`];
  return {
    name: `count ${nf}, ${setup}`,
    workload,
    command: ({ path }, outputPath) => snfCommand('run', path, '-o', outputPath, '--json', ...flags, ...SETUPS[setup]),
    async check(input: Input, outputPath: string): Promise<void> {
      const counts = new Map<number, number>();
      const expected = await digestOf(input.path, (view, at) => {
        const key = KEYS[nf](view, at);
        const count = (counts.get(key) ?? 0) + 1;
        counts.set(key, count);
        return count !== DROPPED_PACKET;
      });
      if ((await digestOf(outputPath, () => true)) !== expected) throw new Error('other packets came out than should');
    },
  };
}

function inBuild(job: Job, build: string | undefined): Job {
  return {
    ...job,
    name: `baseline ${job.name}`,
    missing: build === undefined ? 'SNF_BASELINE=FOLDER' : undefined,
    async command(...given): Promise<readonly string[]> {
      const [node, , ...args] = await job.command(...given);
      return [node, join(build ?? '', 'bin/snf.js'), ...args];
    },
  };
}

function countFrom(variable: string, fallback: number): number {
  const count = Number(process.env[variable] ?? fallback);
  if (!Number.isInteger(count) || count < 1) throw new Error(`${variable} must be a whole number of at least 1`);
  return count;
}

/** What sharing costs an NF that does it on every packet, and one that never does. */
export async function benchShared(folder: string): Promise<void> {
  const packets = countFrom('SNF_SHARED_PACKETS', 2_000_000);
  const workload: Workload = { packets, flows: Math.ceil(packets / 20), sizeBytes: SIZE_BYTES };
  const rows = (['inline', 'cluster'] as const).flatMap((setup): Row[] => {
    const nat = snfNat(setup, workload);
    return [
      speedRow(counting('by-host', setup, workload), counting('by-flow', setup, workload), { atLeast: 0.5 }),
      speedRow(nat, inBuild(nat, process.env.SNF_BASELINE), { atLeast: 0.95 }),
    ];
  });
  if (!(await runRows(rows, countFrom('SNF_SHARED_ROUNDS', 5), folder))) throw new Error('a run failed');
}
