import type { StateContext } from '@snf/runtime';

/** The runtime's bounds for a packet are for the whole chain, so other NFs may have used them up. */
export function withinBounds(ctx: StateContext, cause: string, act: () => void): void {
  try {
    act();
  } catch (error) {
    if (!(error instanceof RangeError)) throw error;
    ctx.count(cause);
  }
}
