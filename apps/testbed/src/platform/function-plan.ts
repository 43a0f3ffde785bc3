import type { FunctionPackage } from '@snf/platform';
import { LOGGERS_PER_UNIT, type StartOrder } from '@snf/platform/sandbox/protocol';
import type { Log } from '@snf/service';
import type { Plan } from '../config/plan.ts';
import { SETTINGS } from '../config/settings-schema.ts';
import { checkGwlbChain } from '../serve/ingresses.ts';
import type { tryChainAside } from '../serve/reload/chain-thread.ts';
import { planOfPackage } from './pack-plan.ts';

/** Lowers what the config asks for to what the provider allows. The platform holds the function to it from outside too. */
function withinLimit(plan: Plan, limit: number, log: Log): Plan {
  const { min, max, spare } = plan.units;
  const units = { min: Math.min(min, limit), max: Math.min(max, limit), spare: Math.min(spare, limit) };
  const others = { loggers: Math.min(plan.loggers, LOGGERS_PER_UNIT), controllers: 1 };
  const isLowered: Record<string, boolean> = {
    'units.min': min > limit,
    'units.max': max > limit && max !== SETTINGS.units.fields.max.default,
    'units.spare': spare > limit,
    loggers: plan.loggers > others.loggers,
  };
  const settings = Object.keys(isLowered).filter((key) => isLowered[key]);
  if (settings.length > 0) log.warn({ settings, units: limit }, "these settings were lowered to the provider's limits");
  const written = { ...plan.written, ...others, units: { ...(plan.written.units as object), ...units } };
  return { ...plan, ...others, units: { ...plan.units, ...units }, written };
}

/** The chain is set up once here, so that one that cannot run touches neither the saved flows nor a unit. */
export async function functionPlan(
  text: FunctionPackage,
  { units, isMirror, refusesTranslation }: StartOrder,
  tryChain: typeof tryChainAside,
  log: Log,
): Promise<Plan> {
  const plan = await planOfPackage(text);
  const settings = { isMirror, seed: plan.seed, maxStateBytes: plan.flows.maxStateBytes };
  const chain = await tryChain(plan.nfs, settings, plan.places);
  if (refusesTranslation) checkGwlbChain(chain);
  for (const warning of chain.warnings) log.warn({}, warning);
  return { ...withinLimit(plan, units, log), isMirror };
}
