import { InlineProcessor } from '@snf/core';
import type { Job, Result } from '../types.ts';
import { Feed } from './feed.ts';

export function runInline(job: Job): Promise<Result> {
  const feed = new Feed(job);
  const { admission, ledger } = feed.intake;
  const processor = new InlineProcessor(job.chain, job.plan.strategies, admission, ledger);
  return feed.run('inline', {
    processor,
    isReady: true,
    isSettled: true,
    deadlineUs: Infinity,
    units: 1,
    recoveries: 0,
    flush: (): void => {},
    limit: Infinity,
    killIfDue: (): void => {},
  });
}
