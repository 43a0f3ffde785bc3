// Spells settings out in full, as the schema reads them: defaults filled in, lists as lists, paths absolute.
import { resolve } from 'node:path';
import type { OptionSchema, OptionSpec } from '@snf/runtime';
import { fault, itemsOf, plainValue, type Setting, settingOf, textOf } from './setting.ts';

export interface WriteContext {
  /** Filled with each file's path as it was typed, by its absolute path. */
  readonly typedPaths: Map<string, string>;
  readonly defaultsFolder: string;
}

function writtenValue(spec: OptionSpec, setting: Setting, key: string, context: WriteContext): unknown {
  if (spec.fields && setting.content instanceof Map) return writtenOptions(spec.fields, setting, key, context);
  if (setting.syntaxError && (spec.type === 'map' || spec.type === 'object')) {
    throw fault(setting, key, setting.syntaxError);
  }
  const text = textOf(setting);
  if (text === undefined || (spec.type !== 'string' && spec.type !== 'file')) return plainValue(setting);
  if (spec.type === 'string') return text;
  const path = resolve(setting.origin.folder, text);
  context.typedPaths.set(path, text);
  return path;
}

export function writtenOptions(
  schema: OptionSchema,
  options: Setting,
  key: string,
  context: WriteContext,
): Record<string, unknown> {
  const given = options.content instanceof Map ? options.content : new Map<string, Setting>();
  const written = new Map<string, unknown>();
  for (const [name, spec] of Object.entries(schema)) {
    let setting = given.get(name);
    if (setting === undefined || setting.content === null) {
      if (spec.default === undefined) continue;
      setting = settingOf(spec.default, { place: options.origin.place, folder: context.defaultsFolder });
    }
    const inner = key === '' ? name : `${key}.${name}`;
    const write = (item: Setting): unknown => writtenValue(spec, item, inner, context);
    written.set(name, spec.list ? itemsOf(setting, inner).map(write) : write(setting));
  }
  for (const [name, setting] of given) if (!Object.hasOwn(schema, name)) written.set(name, plainValue(setting));
  return Object.fromEntries(written);
}
