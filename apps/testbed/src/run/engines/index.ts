import type { Job, Result } from '../types.ts';

export type EngineName = 'cluster' | 'sim' | 'inline';

export async function runEngine(name: EngineName, job: Job): Promise<Result> {
  if (name === 'inline') return new (await import('./feed.ts')).Feed(job).run(name);
  if (name === 'sim') return (await import('./sim.ts')).runSim(job);
  return (await import('./cluster.ts')).runCluster(job);
}
