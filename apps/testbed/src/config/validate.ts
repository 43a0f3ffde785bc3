import type { OptionSchema } from '@snf/runtime';
import { convertOptions, oneText, plainValue, type Setting, spellOut } from '@snf/runtime/internal/config';
import { DISK_FILES, type OptionFiles } from './option-files.ts';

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
  from: OptionFiles = DISK_FILES,
): Promise<Validated> {
  const files = new Set<string>();
  const noting = (folder: string, path: string): string => {
    files.add(from.resolve(folder, path));
    return from.resolve(folder, path);
  };
  const spelt = spellOut(schema, options, key, { defaultsFolder, resolve: noting });
  const read = files.size > 0 ? await from.open(files) : () => [];
  const values = convertOptions(schema, spelt, key, (file, _key, { folder }) => {
    const path = oneText({ type: 'file' }, file);
    return read(path, file.text ?? path, folder);
  });
  return { values, written: plainValue(spelt) as Record<string, unknown>, files: [...files] };
}
