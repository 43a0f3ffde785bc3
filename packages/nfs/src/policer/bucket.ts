import type { Context } from '@snf/runtime';
import { type Limit, TOKENS_PER_BYTE } from './config.ts';

/** The bucket after the last packet that passed. No state is a full bucket. */
export interface Bucket {
  /** Below zero while it owes. */
  tokens: number;
  atUs: number;
  /** The cost of the largest frame that passed though it was larger than the burst. */
  credit: number;
}

/** Takes a frame's cost from the bucket of a flow or a host, if it is there. */
export function spend(
  ctx: Pick<Context<unknown, Bucket>, 'get' | 'put' | 'nowUs'>,
  { tokensPerUs, burstTokens }: Limit,
  bytes: number,
): 'forward' | 'drop' {
  const { nowUs } = ctx;
  const earned = (nowUs - (ctx.get('atUs') ?? nowUs)) * tokensPerUs;
  const cost = bytes * TOKENS_PER_BYTE;
  // An offloaded frame may never fit the bucket, which may therefore owe one such frame. The burst is then still there
  // for the ACKs that follow.
  const oldCredit = ctx.get('credit') ?? 0;
  const credit = cost > burstTokens ? Math.max(cost, oldCredit) : oldCredit;
  // A bucket smaller than a frame would spill between two of them, and the traffic would stay below its rate.
  // A sum too large to be exact is also larger than the bucket.
  const tokens = Math.min((ctx.get('tokens') ?? burstTokens) + earned, Math.max(burstTokens, oldCredit));
  if (cost > tokens + credit) return 'drop';
  if (credit > oldCredit) ctx.put('credit', credit);
  ctx.put('tokens', tokens - cost);
  ctx.put('atUs', nowUs);
  return 'forward';
}
