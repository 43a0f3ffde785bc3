import { messageOf } from '../failure.ts';
import type { OptionFile, OptionSchema, OptionSpec } from '../options.ts';
import { parseBoolean, parseCount, parseDurationUs, parseNumber, parseRateBps, parseSizeBytes } from '../quantity.ts';
import { describe } from '../values.ts';

const NUMBER_PARSERS: Partial<Record<OptionSpec['type'], (text: string) => number>> = {
  number: parseNumber,
  integer: parseCount,
  duration: parseDurationUs,
  size: parseSizeBytes,
  rate: parseRateBps,
};

function mappingOf(value: unknown): Record<string, unknown> {
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) return value as Record<string, unknown>;
  throw new Error(`expected a mapping, not ${describe(value)}`);
}

function fileOf(value: unknown, key: string): OptionFile {
  const { path = key, text } = typeof value === 'string' ? { text: value } : mappingOf(value);
  if (typeof text !== 'string') throw new Error("expected the file's text, or { path, text }");
  return { path: String(path), text };
}

function oneValue({ type, choices, min, max }: OptionSpec, value: unknown, key: string): unknown {
  if (type === 'any') return value;
  if (type === 'map' || type === 'object') return mappingOf(value);
  if (type === 'file') return fileOf(value, key);
  if (typeof value === 'object') throw new Error(`expected one ${type}, not ${describe(value)}`);
  const text = String(value);
  if (type === 'boolean') return parseBoolean(text);
  const number = NUMBER_PARSERS[type]?.(text);
  if (number === undefined) {
    if (choices && !choices.includes(text))
      throw new Error(`unknown value "${text}"; choose from ${choices.join(', ')}`);
    return text;
  }
  if (min !== undefined && number < min) throw new Error(`must be at least ${min}, not ${text}`);
  if (max !== undefined && number > max) throw new Error(`must be at most ${max}, not ${text}`);
  return number;
}

function explained<T>(key: string, convert: () => T): T {
  try {
    return convert();
  } catch (error) {
    throw new Error(`${key}: ${messageOf(error)}`);
  }
}

/** Options as a config file spells them, converted. Nothing is read here, so a file is given as its text. */
export function optionValues(schema: OptionSchema, given: unknown, key: string): Record<string, unknown> {
  const written = explained(key, () => mappingOf(given));
  const unknown = Object.keys(written).find((name) => !Object.hasOwn(schema, name));
  if (unknown !== undefined) {
    throw new Error(`${key}: unknown key "${unknown}"; the keys are: ${Object.keys(schema).join(', ') || 'none'}`);
  }
  const values: Record<string, unknown> = {};
  for (const [name, spec] of Object.entries(schema)) {
    const inner = `${key}.${name}`;
    const value = written[name] ?? spec.default;
    if (value === undefined && spec.optional) continue;
    if (value === undefined) throw new Error(`${inner}: missing, and it has no default`);
    const items: unknown[] = spec.list && Array.isArray(value) ? value : [value];
    if (spec.type === 'file' && value === spec.default && items.length > 0) {
      throw new Error(`${inner}: a test reads no files, so give the text of this one`);
    }
    const converted = items.map((item) =>
      spec.fields ? optionValues(spec.fields, item, inner) : explained(inner, () => oneValue(spec, item, inner)),
    );
    values[name] = spec.list ? converted : converted[0];
  }
  return values;
}
