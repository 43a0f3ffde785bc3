import { StateFullError } from '@snf/core';
import { RunError } from '@snf/host';
import type { Job, Result } from '../types.ts';

export type EngineName = 'cluster' | 'sim' | 'inline';

async function startEngine(name: EngineName, job: Job): Promise<Result> {
  if (name === 'inline') return new (await import('./feed.ts')).Feed(job).run(name);
  if (name === 'sim') return (await import('./sim.ts')).runSim(job);
  return (await import('./cluster.ts')).runCluster(job);
}

export function runEngine(name: EngineName, job: Job): Promise<Result> {
  return startEngine(name, job).catch((error: unknown) => {
    throw error instanceof StateFullError ? new RunError(error.message) : error;
  });
}
