import { RunError } from '@snf/host';
import { checkSchema } from '@snf/runtime/internal';
import { type Bundle, describeThrown, pluginOf } from './evaluate.ts';
import { GUARDS } from './guards.ts';
import type { Slot, StrategyDefinition, StrategyOf } from './strategy-registry.ts';

/** A user's file that default-exports either `{ create(options, context) }` or the strategy itself. */
export async function loadStrategy<S extends Slot>(slot: S, code: Bundle): Promise<StrategyDefinition<StrategyOf<S>>> {
  const { path } = code;
  const { methods, wrap } = GUARDS[slot];
  const shape = `an object with ${methods.map((method) => `${method}()`).join(' and ')}`;
  const expected = `${shape}, or one with a create(options) that returns it`;
  const isStrategy = (value: unknown): value is StrategyOf<S> =>
    methods.every((method) => typeof (value as Record<string, unknown> | undefined)?.[method] === 'function');

  const plugin = await pluginOf(code, expected);
  const { create, options } = plugin;
  const name = typeof plugin.name === 'string' ? plugin.name : path;
  const who = `${slot} ${name === path ? path : `${name} (${path})`}`;
  if (typeof create !== 'function') {
    if (!isStrategy(plugin)) throw new Error(`${path} must default-export ${expected}`);
    return { name, options: {}, create: () => wrap(plugin, who) };
  }
  checkSchema(options, path);
  return {
    name,
    options,
    create(values, context): StrategyOf<S> {
      let strategy: unknown;
      try {
        strategy = create.call(plugin, values, context);
      } catch (error) {
        throw new RunError(`${path}: create threw: ${describeThrown(error)}`);
      }
      if (!isStrategy(strategy)) throw new RunError(`${path}: create must return ${shape}`);
      return wrap(strategy, who);
    },
  };
}
