import type { Job, Result } from '../run/types.ts';

export type EngineName = 'cluster' | 'inline';

export async function runEngine(name: EngineName, job: Job): Promise<Result> {
  if (name === 'inline') return (await import('./inline.ts')).runInline(job);
  return (await import('./cluster.ts')).runCluster(job);
}
