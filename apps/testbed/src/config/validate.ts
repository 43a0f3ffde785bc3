import { resolve } from 'node:path';
import { causeOf } from '@snf/host';
import type { OptionSchema } from '@snf/runtime';
import { convertOptions, oneText, plainValue, type Setting, spellOut } from '@snf/runtime/internal/config';

export interface Validated {
  /** Converted, with files read. */
  values: Record<string, unknown>;
  /** As a user would write them, defaults included. */
  written: Record<string, unknown>;
  files: string[];
}

/** Checks the mapping that stands at `key`, and reads its files. Paths among the defaults are relative to `defaultsFolder`. */
export async function validate(
  schema: OptionSchema,
  options: Setting,
  key: string,
  defaultsFolder = '.',
): Promise<Validated> {
  const files = new Set<string>();
  const noting = (folder: string, path: string): string => {
    files.add(resolve(folder, path));
    return resolve(folder, path);
  };
  const spelt = spellOut(schema, options, key, { defaultsFolder, resolve: noting });
  // The decoder is large, so it is loaded only when an option names a file.
  const decoder = files.size > 0 ? await import('./text-file.ts') : undefined;
  const values = convertOptions(schema, spelt, key, (file) => {
    const path = oneText({ type: 'file' }, file);
    try {
      return { path: file.text ?? path, text: decoder?.readTextFile(path) ?? '' };
    } catch (error) {
      throw new Error(`cannot read ${path}: ${causeOf(error)}`);
    }
  });
  return { values, written: plainValue(spelt) as Record<string, unknown>, files: [...files] };
}
