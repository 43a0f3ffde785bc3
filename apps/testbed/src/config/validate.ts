// The one place where an OptionSchema becomes a zod schema.

import { causeOf } from '@snf/host';
import { formatBytes, formatDuration, formatRate } from '@snf/report/format';
import type { OptionFile, OptionSchema, OptionSpec } from '@snf/runtime';
import {
  parseBoolean,
  parseCount,
  parseDurationUs,
  parseNumber,
  parseRateBps,
  parseSizeBytes,
} from '@snf/runtime/internal';
import * as z from 'zod/mini';
import { fault, isMapping, type Setting } from './setting.ts';
import { unknownName } from './suggest.ts';
import { type WriteContext, writtenOptions } from './written.ts';

export interface Validated {
  /** Converted, with files read. */
  values: Record<string, unknown>;
  /** As a user would write them, defaults included. */
  written: Record<string, unknown>;
  files: string[];
}

type TypedPaths = WriteContext['typedPaths'];
type ReadFile = (absolutePath: string) => OptionFile;

function kindOf(value: unknown): string {
  if (value === null) return 'nothing';
  return Array.isArray(value) ? 'a list' : isMapping(value) ? 'a mapping' : JSON.stringify(value);
}

/** One value, converted from its text by a function that throws the cause of a refusal. */
function scalar(expected: string, convert: (text: string) => unknown): z.ZodMiniType {
  return z.transform((input: unknown, context) => {
    try {
      if (input === undefined) throw new Error(`missing; give ${expected}`);
      if (typeof input === 'object') throw new Error(`expected ${expected}, not ${kindOf(input)}`);
      return convert(String(input));
    } catch (error) {
      context.issues.push({ code: 'custom', input, message: causeOf(error) });
      return z.NEVER;
    }
  });
}

function bounded(
  { min, max }: OptionSpec,
  expected: string,
  parse: (text: string) => number,
  format: (value: number) => string = String,
): z.ZodMiniType {
  return scalar(expected, (text) => {
    const value = parse(text);
    if (min !== undefined && value < min) throw new Error(`must be at least ${format(min)}, not ${text}`);
    if (max !== undefined && value > max) throw new Error(`must be at most ${format(max)}, not ${text}`);
    return value;
  });
}

function choose(text: string, choices: readonly string[] | undefined): string {
  if (choices && !choices.includes(text)) throw new Error(unknownName('value', text, choices));
  return text;
}

async function fileReader(typedPaths: TypedPaths): Promise<ReadFile> {
  // The decoder is large, so it is loaded only when an option names a file.
  const decoder = typedPaths.size > 0 ? await import('./text-file.ts') : undefined;
  return (absolutePath) => {
    const path = typedPaths.get(absolutePath);
    if (decoder === undefined || path === undefined)
      throw new Error(`expected the path of a file, not ${absolutePath}`);
    try {
      return { path, text: decoder.readTextFile(absolutePath) };
    } catch (error) {
      throw new Error(`cannot read ${absolutePath}: ${causeOf(error)}`);
    }
  };
}

function notMapping(input: unknown): string {
  return input === undefined ? 'missing; give a mapping' : `expected a mapping, not ${kindOf(input)}`;
}

function oneValue(spec: OptionSpec, readFile: ReadFile): z.ZodMiniType {
  if (spec.fields) return objectOf(spec.fields, readFile);
  switch (spec.type) {
    case 'string':
      return scalar(spec.choices ? `one of ${spec.choices.join(', ')}` : 'text', (text) => choose(text, spec.choices));
    case 'number':
      return bounded(spec, 'a number', parseNumber);
    case 'integer':
      return bounded(spec, 'a whole number', parseCount);
    case 'duration':
      return bounded(spec, 'a duration such as 500us', parseDurationUs, formatDuration);
    case 'size':
      return bounded(spec, 'a size such as 15KB', parseSizeBytes, formatBytes);
    case 'rate':
      return bounded(spec, 'a rate such as 1Gbps', parseRateBps, formatRate);
    case 'boolean':
      return scalar('true or false', parseBoolean);
    case 'file':
      return scalar('the path of a file', readFile);
    case 'map':
    case 'object':
      return z.custom(isMapping, { error: ({ input }) => notMapping(input) });
    case 'any':
      return z.custom((input) => input !== undefined, { error: 'missing; give a value' });
  }
}

function objectOf(schema: OptionSchema, readFile: ReadFile): z.ZodMiniType<Record<string, unknown>> {
  const shape: Record<string, z.ZodMiniType> = {};
  for (const [name, spec] of Object.entries(schema)) {
    const one = oneValue(spec, readFile);
    const whole = spec.list ? z.array(one, { error: 'missing; give one value or a list' }) : one;
    shape[name] = spec.optional ? z.optional(whole) : whole;
  }
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys'
        ? unknownName('key', issue.keys[0], Object.keys(schema))
        : notMapping(issue.input),
  });
}

/** The deepest setting that was written on the way along `path`. */
function settingAt(root: Setting, path: readonly PropertyKey[]): Setting {
  let setting = root;
  for (const step of path) {
    const { content } = setting;
    if (content instanceof Map && typeof step === 'string') setting = content.get(step) ?? setting;
    else if (Array.isArray(content)) setting = content[Number(step)] ?? setting;
  }
  return setting;
}

/** Checks the mapping that stands at `key`. Paths among the defaults are relative to `defaultsFolder`. */
export async function validate(
  schema: OptionSchema,
  options: Setting,
  key: string,
  defaultsFolder = '.',
): Promise<Validated> {
  const typedPaths: TypedPaths = new Map();
  const written = writtenOptions(schema, options, key, { typedPaths, defaultsFolder });
  const result = z.safeParse(objectOf(schema, await fileReader(typedPaths)), written);
  if (result.success) return { values: result.data, written, files: [...typedPaths.keys()] };
  // A misspelt key also makes the right one missing, so it is the cause to tell.
  const issue = result.error.issues.find(({ code }) => code === 'unrecognized_keys') ?? result.error.issues[0];
  const path = issue.code === 'unrecognized_keys' ? [...issue.path, issue.keys[0]] : issue.path;
  const names = [key, ...issue.path].filter((step) => typeof step === 'string' && step !== '');
  throw fault(settingAt(options, path), names.join('.'), issue.message);
}
