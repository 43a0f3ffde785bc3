import { dirname } from 'node:path';
import { type Entries, type Setting, settingOf } from '@snf/runtime/internal/config';
import { blaming, choiceOf } from './choice.ts';
import { packedFiles } from './option-files.ts';
import type { Plan, Strategies } from './plan.ts';
import type { Locate } from './plugins/locate.ts';
import {
  BUILTIN_STRATEGIES,
  impliedStrategy,
  type Slot,
  type StrategyContext,
  type StrategyOf,
} from './plugins/strategy-registry.ts';
import { validate } from './validate.ts';

export interface ResolvedStrategies {
  strategies: Strategies;
  bundles: Plan['bundles'];
  written: Record<string, unknown>;
  files: string[];
}

export async function resolveStrategies(
  config: Entries,
  seed: number,
  locate: Locate,
  known?: Plan['bundles'],
): Promise<ResolvedStrategies> {
  const written: Record<string, unknown> = {};
  const files: string[] = [];
  const bundles: Plan['bundles'] = {};

  async function resolveSlot<S extends Slot>(slot: S, context: StrategyContext): Promise<() => StrategyOf<S>> {
    const builtins = BUILTIN_STRATEGIES[slot];
    const names = builtins.map(({ name }) => name);
    const setting = config.get(slot) ?? settingOf(null, { place: '', folder: '.' });
    const choice = choiceOf(setting, slot, (optionNames) => impliedStrategy(slot, optionNames));
    const { origin } = choice.at;
    const source = known?.[slot] ?? (await blaming(choice, slot, () => locate(choice.use, origin.folder, slot, names)));
    const code = 'path' in source ? source : undefined;
    const path = code?.path;
    bundles[slot] = code;
    const definition = code
      ? await blaming(choice, slot, async () => (await import('./plugins/load-strategy.ts')).loadStrategy(slot, code))
      : builtins[names.indexOf(choice.use)];

    const given: Setting = { origin, content: choice.options };
    const anyOption = Object.fromEntries([...choice.options.keys()].map((name) => [name, { type: 'any' } as const]));
    const from = code?.optionFiles && packedFiles(code.optionFiles);
    const options = await validate(definition.options ?? anyOption, given, slot, path && dirname(path), from);
    written[slot] = { use: path ?? choice.use, ...options.written };
    files.push(...(code?.files ?? []), ...options.files);

    const create = (): StrategyOf<S> => definition.create(options.values, context);
    // A factory refuses bad options by throwing, which is a fault of the config and not of a run.
    await blaming(choice, slot, create);
    return create;
  }

  const detector = await resolveSlot('detector', { seed, flowletTimeoutUs: Number.POSITIVE_INFINITY });
  const context: StrategyContext = { seed, flowletTimeoutUs: detector().timeoutUs };
  const strategies: Strategies = {
    detector,
    estimator: await resolveSlot('estimator', context),
    loadMeter: await resolveSlot('loadMeter', context),
    assigner: await resolveSlot('assigner', context),
    replicator: await resolveSlot('replicator', context),
  };
  return { strategies, bundles, written, files };
}
