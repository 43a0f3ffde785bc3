import type { OptionSchema, OptionSpec } from '@snf/runtime';

const TYPES: readonly OptionSpec['type'][] = [
  'string',
  'number',
  'integer',
  'boolean',
  'duration',
  'size',
  'rate',
  'file',
  'map',
  'object',
  'any',
];

/** Checks the `options` of a user's plug-in, which no compiler may have seen. */
export function checkSchema(
  schema: unknown,
  path: string,
  key = 'options',
): asserts schema is OptionSchema | undefined {
  if (schema === undefined) return;
  if (typeof schema !== 'object' || schema === null || Array.isArray(schema) || '~standard' in schema) {
    throw new Error(`${path}: ${key} must be a plain object such as { limit: { type: 'integer', default: 10 } }`);
  }
  for (const [name, spec] of Object.entries(schema)) {
    if (key === 'options' && (name === 'use' || name === 'as')) {
      throw new Error(`${path}: no option can be named "${name}", which the config uses itself`);
    }
    if (!TYPES.includes(spec?.type))
      throw new Error(`${path}: ${key}.${name} needs a type: one of ${TYPES.join(', ')}`);
    checkSchema(spec.fields, path, `${key}.${name}.fields`);
  }
}
