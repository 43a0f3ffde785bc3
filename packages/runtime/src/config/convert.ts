// The one reading of an OptionSchema, for the command and for tests. It has two steps, so that the caller knows
// between them which files are named.
import type { OptionFile, OptionSchema, OptionSpec } from '../options.ts';
import {
  formatBytes,
  formatDuration,
  formatRate,
  parseBoolean,
  parseCount,
  parseDurationUs,
  parseNumber,
  parseRateBps,
  parseSizeBytes,
} from '../quantity.ts';
import { ConfigError, type Entries, fault, itemsOf, plainValue, type Setting, settingOf, textOf } from './setting.ts';
import { unknownName } from './suggest.ts';

interface Paths {
  /** What the paths among the defaults are relative to. */
  readonly defaultsFolder: string;
  readonly resolve: (folder: string, path: string) => string;
}

/** Gets the value of a `file` option, with its path resolved and as typed, or a folder's files. Throws the cause of a refusal. */
type ReadFile = (file: Setting, key: string, spec: OptionSpec) => OptionFile | OptionFile[];

interface Spelt extends Setting {
  /** A mapping as it was written, in which a key without a value still has its place. */
  readonly given?: Entries;
}

interface Quantity {
  readonly expected: string;
  readonly parse: (text: string) => number;
  readonly format: (value: number) => string;
}

const QUANTITIES: Partial<Record<OptionSpec['type'], Quantity>> = {
  number: { expected: 'a number', parse: parseNumber, format: String },
  integer: { expected: 'a whole number', parse: parseCount, format: String },
  duration: { expected: 'a duration such as 500us', parse: parseDurationUs, format: formatDuration },
  size: { expected: 'a size such as 15KB', parse: parseSizeBytes, format: formatBytes },
  rate: { expected: 'a rate such as 1Gbps', parse: parseRateBps, format: formatRate },
};

const below = (key: string, name: string): string => (key === '' ? name : `${key}.${name}`);
const takesMapping = ({ type, fields }: OptionSpec): boolean => !!fields || type === 'map' || type === 'object';

/** The mapping that stands at `key` in full: defaults filled in, lists as lists, paths resolved. */
export function spellOut(schema: OptionSchema, options: Setting, key: string, paths: Paths): Spelt {
  const given: Entries = options.content instanceof Map ? options.content : new Map();
  const content: Entries = new Map();
  for (const [name, spec] of Object.entries(schema)) {
    let setting = given.get(name);
    if (setting === undefined || setting.content === null) {
      const origin = { place: (setting ?? options).origin.place, folder: paths.defaultsFolder };
      setting = spec.default === undefined ? undefined : settingOf(spec.default, origin);
    }
    if (setting === undefined) continue;
    const spell = (item: Setting): Setting => spellOne(spec, item, below(key, name), paths);
    content.set(
      name,
      spec.list ? { ...setting, content: itemsOf(setting, below(key, name)).map(spell) } : spell(setting),
    );
  }
  // A misspelt key also makes the right one missing, so it is told first.
  for (const [name, setting] of given) {
    if (!Object.hasOwn(schema, name)) throw fault(setting, key, unknownName('key', name, Object.keys(schema)));
  }
  return { origin: options.origin, content, given };
}

function spellOne(spec: OptionSpec, setting: Setting, key: string, paths: Paths): Setting {
  if (spec.fields && setting.content instanceof Map) return spellOut(spec.fields, setting, key, paths);
  if (setting.syntaxError && takesMapping(spec)) throw fault(setting, key, setting.syntaxError);
  const { origin } = setting;
  const text = textOf(setting);
  if (text === undefined || (spec.type !== 'string' && spec.type !== 'file')) return setting;
  return { origin, text, content: spec.type === 'file' ? paths.resolve(origin.folder, text) : text };
}

/** What `spellOut` returned, as the plug-in gets it. */
export function convertOptions(
  schema: OptionSchema,
  options: Spelt,
  key: string,
  readFile: ReadFile,
): Record<string, unknown> {
  const values: Record<string, unknown> = {};
  for (const [name, spec] of Object.entries(schema)) {
    const setting = (options.content as Entries).get(name);
    const inner = below(key, name);
    const convert = (item: Setting): unknown => {
      try {
        return convertOne(spec, item, inner, readFile);
      } catch (error) {
        throw error instanceof ConfigError ? error : fault(item, inner, (error as Error).message);
      }
    };
    if (setting && spec.folder) values[name] = (setting.content as Setting[]).flatMap(convert);
    else if (setting) values[name] = spec.list ? (setting.content as Setting[]).map(convert) : convert(setting);
    else if (!spec.optional)
      throw fault(
        options.given?.get(name) ?? options,
        inner,
        `missing; give ${spec.list ? 'one value or a list' : expectedOf(spec)}`,
      );
  }
  return values;
}

function convertOne(spec: OptionSpec, setting: Setting, key: string, readFile: ReadFile): unknown {
  const { type, fields, choices, min, max } = spec;
  if (takesMapping(spec) && !(setting.content instanceof Map)) throw unexpected(spec, setting);
  if (fields) return convertOptions(fields, setting, key, readFile);
  if (takesMapping(spec) || type === 'any') return plainValue(setting);
  if (type === 'file') return readFile(setting, key, spec);
  const text = oneText(spec, setting);
  if (type === 'boolean') return parseBoolean(text);
  const quantity = QUANTITIES[type];
  if (quantity === undefined) {
    if (choices && !choices.includes(text)) throw new Error(unknownName('value', text, choices));
    return text;
  }
  if (choices?.includes(text)) return text;
  const value = parseQuantity(quantity, text, choices);
  if (min !== undefined && value < min) throw new Error(`must be at least ${quantity.format(min)}, not ${text}`);
  if (max !== undefined && value > max) throw new Error(`must be at most ${quantity.format(max)}, not ${text}`);
  return value;
}

function parseQuantity({ parse }: Quantity, text: string, words: readonly string[] | undefined): number {
  try {
    return parse(text);
  } catch (error) {
    throw words && /^[a-z]/i.test(text) ? new Error(`${(error as Error).message}, or ${words.join(' or ')}`) : error;
  }
}

/** The content of a setting that must be one value. */
export function oneText(spec: OptionSpec, setting: Setting): string {
  if (typeof setting.content === 'object') throw unexpected(spec, setting);
  return String(setting.content);
}

function unexpected(spec: OptionSpec, { content }: Setting): Error {
  const many = Array.isArray(content) ? 'a list' : 'a mapping';
  const found = content === null ? 'nothing' : typeof content === 'object' ? many : JSON.stringify(content);
  return new Error(`expected ${expectedOf(spec)}, not ${found}`);
}

function expectedOf(spec: OptionSpec): string {
  if (takesMapping(spec)) return 'a mapping';
  if (spec.type === 'string') return spec.choices ? `one of ${spec.choices.join(', ')}` : 'text';
  if (spec.type === 'boolean') return 'true or false';
  return spec.type === 'file' ? 'the path of a file' : (QUANTITIES[spec.type]?.expected ?? 'a value');
}
