// The config's JSON Schema, made from the option schemas that `validate` enforces.
import type { OptionSchema, OptionSpec } from '@snf/runtime';
import { BUILTIN_NFS, loadNf } from '../apps/testbed/src/config/plugins/load-chain.ts';
import { BUILTIN_STRATEGIES, SLOTS } from '../apps/testbed/src/config/plugins/strategy-registry.ts';
import { SETTINGS } from '../apps/testbed/src/config/settings-schema.ts';

type JsonSchema = Record<string, unknown>;

interface Builtin {
  readonly name: string;
  readonly description?: string;
  readonly options?: OptionSchema;
}

const AMOUNT: string = String.raw`^\s*[+-]?[0-9.][0-9._]*([eE][+-]?[0-9]+)?\s*`;
/** Units are checked loosely: the command names the cause of a bad one far better than an editor can. */
const QUANTITIES: Readonly<Record<string, { pattern: string; examples?: string[] }>> = {
  number: { pattern: `${AMOUNT}$` },
  integer: { pattern: `${AMOUNT}[kKmMgG]?\\s*$` },
  duration: { pattern: `${AMOUNT}[nNu\u00b5\u03bcUmMsShHdD][a-zA-Z]*\\s*$|^0$`, examples: ['500us', '2s'] },
  size: { pattern: `${AMOUNT}([kKmMgGtT][iI]?)?([bB][a-zA-Z]*)?\\s*$`, examples: ['15KB'] },
  rate: { pattern: `${AMOUNT}([kKmMgGtT][iI]?)?([bB][a-zA-Z/]*)?\\s*$`, examples: ['1Gbps'] },
};
const TEXT: JsonSchema = { type: ['string', 'number', 'boolean'] };
/** A key without a value takes its default. */
const NOTHING: JsonSchema = { type: 'null' };
const PLUGIN: JsonSchema = {
  type: 'string',
  pattern: String.raw`^npm:.|[/\\]|\.[cm]?[jt]s$`,
  description: 'A file, or npm:PACKAGE.',
};

function oneValue({ type, fields, choices, min, max }: OptionSpec): JsonSchema {
  if (fields) return objectOf(fields);
  if (type === 'any') return {};
  if (type === 'map' || type === 'object') return { type: 'object' };
  if (type === 'string' || type === 'file') return choices ? { enum: choices } : TEXT;
  if (type === 'boolean') return { enum: [true, false, 'true', 'false', 'yes', 'no', 'on', 'off', 1, 0] };
  // Only a duration of 0 may lack a unit.
  const limits = type === 'duration' ? { const: 0, minimum: min } : { minimum: min, maximum: max };
  const bare = { type: type === 'integer' ? type : 'number', ...limits };
  return { anyOf: [bare, { type: 'string', ...QUANTITIES[type] }, ...(choices ? [{ enum: choices }] : [])] };
}

/** Flags can give what a file leaves out, so no option is required. */
function propertiesOf(schema: OptionSchema): Record<string, JsonSchema> {
  const entries = Object.entries(schema).map(([name, spec]) => {
    const one = oneValue(spec);
    const anyOf = [one, ...(spec.list ? [{ type: 'array', items: one }] : []), NOTHING];
    return [name, { description: spec.description, default: spec.default, anyOf }];
  });
  return Object.fromEntries(entries);
}

function objectOf(schema: OptionSchema, more: Record<string, JsonSchema> = {}): JsonSchema {
  return { type: 'object', properties: { ...more, ...propertiesOf(schema) }, additionalProperties: false };
}

/** `NAME`, or `{ use: NAME, ...options }`, in which a built-in strategy needs no `use`. A plug-in's options are its own. */
function choiceOf(builtins: readonly Builtin[], more: Record<string, JsonSchema>, needsUse: boolean): JsonSchema {
  const named = ({ name, description }: Builtin): JsonSchema => ({ const: name, description });
  const withOptions = builtins.map((builtin) => ({
    ...objectOf(builtin.options ?? {}, { use: named(builtin), ...more }),
    required: needsUse ? ['use'] : undefined,
  }));
  const plugin = { type: 'object', properties: { use: PLUGIN, ...more }, required: ['use'] };
  return { anyOf: [...builtins.map(named), PLUGIN, ...withOptions, plugin] };
}

export async function configJsonSchema(): Promise<JsonSchema> {
  const nfs = await Promise.all(Object.keys(BUILTIN_NFS).map((builtin) => loadNf({ builtin })));
  const nf = { $ref: '#/definitions/nf' };
  const plugins: Record<string, JsonSchema> = {
    $schema: { type: 'string' },
    nf: {
      description: 'The chain of NFs, in the order that packets take.',
      anyOf: [{ type: 'array', items: nf }, nf, NOTHING],
    },
  };
  for (const slot of SLOTS) {
    const { name } = BUILTIN_STRATEGIES[slot][0];
    plugins[slot] = { default: name, anyOf: [choiceOf(BUILTIN_STRATEGIES[slot], {}, false), NOTHING] };
  }
  return {
    $schema: 'http://json-schema.org/draft-07/schema#',
    title: 'SNF config',
    ...objectOf(SETTINGS, plugins),
    type: ['object', 'null'],
    definitions: {
      nf: choiceOf(nfs, { as: { ...TEXT, description: 'Names an NF that stands twice in the chain.' } }, true),
    },
  };
}
