import { causeOf, UsageError, withoutCredentials } from '@snf/host';
import { loadPlan } from '../../config/load.ts';
import type { ConfigFlags, Plan } from '../../config/plan.ts';
import { BUILTIN_STRATEGIES, SLOTS } from '../../config/plugins/strategy-registry.ts';

export const MAX_RUNS: number = 1000;

/** One config of a comparison. */
export interface Variant {
  /** Without the keys that do not apply to it. */
  readonly vary: Record<string, string>;
  /** The flags that give this config to `snf run`. */
  readonly flags: ConfigFlags;
  readonly plan: Plan;
}

interface Assignment {
  readonly key: string;
  readonly text: string;
  /** Undefined for a `--set`. */
  readonly value?: string;
}

/** Splits at the commas that are outside brackets and quotes. */
function splitValues(text: string): string[] {
  const values = [''];
  let depth = 0;
  for (const [token] of text.matchAll(/(?<=^|[\s,[{])(?:"(?:\\.|[^"\\])*"|'[^']*')|./gs)) {
    if (token === '[' || token === '{') depth++;
    else if (token === ']' || token === '}') depth--;
    if (token === ',' && depth <= 0) values.push('');
    else values[values.length - 1] += token;
  }
  return values.map((value) => value.trim());
}

function keyOf(assignment: string): string {
  return assignment.slice(0, Math.max(0, assignment.indexOf('='))).trim();
}

function crossProduct(varies: readonly string[]): Assignment[][] {
  let combinations: Assignment[][] = [[]];
  for (const vary of varies) {
    const key = keyOf(vary);
    const values = splitValues(vary.slice(vary.indexOf('=') + 1));
    if (key === '') throw new UsageError(`--vary ${vary}: expected KEY=A,B,C, such as replicator.k=1,3,9`);
    if (values.includes('')) throw new UsageError(`--vary ${vary}: a value is empty`);
    if (combinations[0].some((each) => each.key === key)) {
      throw new UsageError(`--vary ${vary}: ${key} is varied twice; give all its values in one --vary`);
    }
    if (combinations.length * values.length > MAX_RUNS)
      throw new UsageError(`--vary ${vary}: that makes more than ${MAX_RUNS} runs`);
    combinations = combinations.flatMap((earlier) =>
      values.map((value) => [...earlier, { key, value, text: `${key}=${value}` }]),
    );
  }
  return combinations;
}

/** Whether the plan's strategy has the option that `key` names, or its chain has the NF. */
async function applies(key: string, plan: Plan): Promise<boolean> {
  const [head, name] = key.split('.');
  if (head === 'nf') return plan.nfs.some((nf) => key.startsWith(`nf.${nf.name}.`));
  const slot = SLOTS.find((each) => each === head);
  if (slot === undefined || name === 'use') return true;
  const { use } = plan.written[slot] as { use: string };
  const code = plan.bundles[slot];
  const definition = code
    ? await (await import('../../config/plugins/load-strategy.ts')).loadStrategy(slot, code)
    : BUILTIN_STRATEGIES[slot].find((each) => each.name === use);
  return definition?.options === undefined ? code !== undefined : Object.hasOwn(definition.options, name);
}

async function load(flags: ConfigFlags, assignments: readonly Assignment[]): Promise<Variant> {
  const sets = assignments.map(({ text }) => text);
  const varied = assignments.flatMap(({ key, value }) =>
    value === undefined ? [] : [[key, withoutCredentials(value)]],
  );
  try {
    const plan = await loadPlan({ configPath: flags.config, nf: flags.nf, sets });
    return { vary: Object.fromEntries(varied), flags: { config: flags.config, nf: flags.nf, set: sets }, plan };
  } catch (error) {
    const blamed = varied.some(([key, value]) => causeOf(error).startsWith(`--set ${key}=${value}:`));
    throw blamed ? new UsageError(causeOf(error).replace('--set', '--vary')) : error;
  }
}

/** Every distinct config, validated. */
export async function loadVariants(flags: ConfigFlags, varies: readonly string[]): Promise<Variant[]> {
  const keys = varies.map(keyOf);
  const sets: Assignment[] = (flags.set ?? []).map((text) => ({ key: keyOf(text), text }));
  // Choosing a strategy resets its options, so they are set after it.
  const isBelowVaried = (key: string): boolean => keys.some((other) => key.startsWith(`${other}.`));
  const ordered = varies.toSorted((a, b) => Number(isBelowVaried(keyOf(a))) - Number(isBelowVaried(keyOf(b))));
  const variants = new Map<string, Variant>();
  const used = new Set<string>();
  const unused = new Map<string, Assignment[]>();
  for (const combination of crossProduct(ordered)) {
    const all = [...sets, ...combination];
    const chosen = all.filter(({ key }) => !isBelowVaried(key));
    const options = all.filter(({ key }) => isBelowVaried(key));
    const bare = await load(flags, chosen);
    for (const option of options) {
      if (await applies(option.key, bare.plan)) {
        chosen.push(option);
        used.add(option.key);
      } else if (!unused.has(option.key)) unused.set(option.key, [...chosen, option]);
    }
    const variant = options.length === 0 ? bare : await load(flags, chosen);
    variants.set(JSON.stringify(variant.vary), variant);
  }
  // An option that applies nowhere is a mistake, which the loader knows how to name.
  for (const [key, assignments] of unused) if (!used.has(key)) await load(flags, assignments);
  return [...variants.values()];
}
