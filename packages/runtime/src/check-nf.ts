import type { Nf } from './api.ts';
import type { OptionSchema } from './options.ts';
import { describe, isMapping } from './values.ts';

const OPTIONAL_MEMBERS: Readonly<Record<string, string>> = {
  description: 'string',
  readsPayload: 'boolean',
  insideTunnels: 'boolean',
  setup: 'function',
  endFlow: 'function',
  tickEvery: 'function',
  tickFlow: 'function',
  processShared: 'function',
  sharedTimeout: 'function',
  sharedEvicts: 'boolean',
  pools: 'function',
  translate: 'function',
  keepsTranslation: 'function',
  idleTimes: 'function',
};

/** Each member, and the one that it has no effect without. */
const NEEDS: Readonly<Record<string, string>> = {
  pools: 'translate',
  keepsTranslation: 'translate',
  idleTimes: 'translate',
  tickEvery: 'tickFlow',
  tickFlow: 'tickEvery',
  sharedTimeout: 'processShared',
  sharedEvicts: 'processShared',
};

const OPTION_TYPES: readonly unknown[] = 'string number integer boolean duration size rate file map object any'.split(
  ' ',
);

/** Checks the shape of a plug-in's default export. Errors start with `origin`, its path or package name. */
export function checkNf(value: unknown, origin: string): Nf {
  if (isMapping(value)) checkSchema(value.options, origin);
  const problem = nfProblem(value);
  if (problem !== undefined) throw new TypeError(`${origin}: ${problem}`);
  return value as Nf;
}

function nfProblem(nf: unknown): string | undefined {
  if (!isMapping(nf)) return `the default export must be an NF, as in { name, processPacket }, not ${describe(nf)}`;
  if (nf.apiVersion !== undefined && nf.apiVersion !== 1) {
    return `it was written for apiVersion ${describe(nf.apiVersion)}, but this SNF has apiVersion 1`;
  }
  if (typeof nf.processPacket !== 'function') {
    return `processPacket must be a function, not ${describe(nf.processPacket)}`;
  }
  if (typeof nf.name !== 'string' || nf.name === '') return `name must be a non-empty string, not ${describe(nf.name)}`;
  for (const [member, type] of Object.entries(OPTIONAL_MEMBERS)) {
    if (nf[member] !== undefined && typeof nf[member] !== type) {
      return `${member} must be a ${type}, not ${describe(nf[member])}`;
    }
  }
  for (const [member, needed] of Object.entries(NEEDS)) {
    if (nf[member] !== undefined && nf[needed] === undefined) return `${member} has no effect without ${needed}`;
  }
  return undefined;
}

/** Checks the `options` of a user's plug-in, which no compiler may have seen. Errors start with `origin`. */
export function checkSchema(
  schema: unknown,
  origin: string,
  key = 'options',
): asserts schema is OptionSchema | undefined {
  if (schema === undefined) return;
  if (!isMapping(schema) || '~standard' in schema) {
    throw new TypeError(`${origin}: ${key} must be a plain object such as { limit: { type: 'integer', default: 10 } }`);
  }
  for (const [name, spec] of Object.entries(schema)) {
    if (key === 'options' && (name === 'use' || name === 'as')) {
      throw new TypeError(`${origin}: no option can be named "${name}", which the config uses itself`);
    }
    if (!isMapping(spec) || !OPTION_TYPES.includes(spec.type)) {
      throw new TypeError(`${origin}: ${key}.${name} needs a type: one of ${OPTION_TYPES.join(', ')}`);
    }
    const { folder } = spec;
    const isNames = Array.isArray(folder) && folder.length > 0 && folder.every((each) => typeof each === 'string');
    if (folder !== undefined && !(isNames && spec.type === 'file' && spec.list)) {
      throw new TypeError(`${origin}: ${key}.${name}.folder goes with a list of files, as in folder: ['*.rules']`);
    }
    checkSchema(spec.fields, origin, `${key}.${name}.fields`);
  }
}
