import type { Chain } from '@snf/runtime/internal';
import { loadPlan } from '../config/load.ts';
import type { ConfigFlags, Plan } from '../config/plan.ts';
import { loadChain } from '../config/plugins/load-chain.ts';
import { printWarning } from '../run/terminal/streams.ts';

/** The plan and the chain that the flags describe. The chain's warnings are shown here, and not by units. */
export async function prepare(
  flags: ConfigFlags,
  base?: Record<string, unknown>,
): Promise<{ plan: Plan; chain: Chain }> {
  const plan = await loadPlan({ configPath: flags.config, nf: flags.nf, sets: flags.set ?? [], base });
  const chain = await loadChain(plan.nfs, { seed: plan.seed, maxStateBytes: plan.flows.maxStateBytes }, plan.places);
  for (const warning of chain.warnings) printWarning(warning);
  return { plan, chain };
}
