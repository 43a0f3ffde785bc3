import { closeSync, fsyncSync, openSync, writeFileSync } from 'node:fs';
import { generateWorkload } from '@snf/capture';
import { sourceOf } from '@snf/capture/internal';
import { eachBatch } from './frames.ts';
import { Planter } from './literals.ts';

/** Packets from inside to outside, each in a flow picked at random. */
export interface Workload {
  readonly packets: number;
  readonly flows: number;
  /** Absent for mixed sizes, whose payloads also hold planted literals. */
  readonly sizeBytes?: number;
}

export interface Input extends Workload {
  readonly path: string;
  /** Of all frames together. */
  readonly frameBytes: number;
  /** As `Planter` lists them. */
  readonly matches: readonly string[];
}

export async function writeInput(workload: Workload, path: string): Promise<Input> {
  const planter = new Planter();
  const fd = openSync(path, 'w');
  let frameBytes = 0;
  try {
    await eachBatch(sourceOf('the workload', generateWorkload({ ...workload, pattern: 'uniform' })), (batch) => {
      const { view, count, offsets, capturedLengths } = batch;
      for (let index = 0; index < count; index++) {
        frameBytes += capturedLengths[index];
        if (workload.sizeBytes === undefined) planter.visit(view, offsets[index], capturedLengths[index]);
      }
      writeFileSync(fd, batch.output());
    });
    // Otherwise the kernel would write it out during somebody's turn.
    fsyncSync(fd);
  } finally {
    closeSync(fd);
  }
  return { ...workload, path, frameBytes, matches: planter.matches };
}
