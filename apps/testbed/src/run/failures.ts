import { UsageError } from '@snf/host';
import { counted } from '@snf/report/format';
import type { Plan } from '../config/plan.ts';
import type { Kill, Result } from './types.ts';

/** Refuses what the engine cannot do with this plan. */
export function checkRunnable(engine: string, plan: Plan, kills: readonly Kill[]): void {
  if (engine === 'inline' && kills.length > 0) throw new UsageError('--kill: the inline engine has nothing to kill');
  if (plan.clock === 'none' && engine !== 'sim') {
    throw new UsageError('clock: "none" corrupts state, so only --engine sim takes it');
  }
  if (plan.recovery === 'none' && kills.some(({ role }) => role === 'logger')) {
    throw new UsageError('--kill: with recovery: none there is no logger to kill');
  }
}

/** Everything that makes a finished run a failure. */
export function failuresOf({ summary, firstNfError }: Result, signal: AbortSignal): string[] {
  const { packets, flowsReset } = summary;
  return [
    firstNfError ?? '',
    packets.nfErrors > (firstNfError ? 1 : 0) ? `${counted(packets.nfErrors, 'packet')} failed in an NF` : '',
    packets.lost > 0 ? `lost ${counted(packets.lost, 'packet')}` : '',
    flowsReset > 0 ? `the state of ${counted(flowsReset, 'flow')} was lost, and started afresh` : '',
    signal.aborted ? `interrupted by ${signal.reason} after ${counted(packets.in, 'packet')}` : '',
  ].filter((failure) => failure !== '');
}
