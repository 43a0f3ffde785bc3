import { join, resolve } from 'node:path';
import { causeOf } from '@snf/host';
import type { OptionFile, OptionSchema } from '@snf/runtime';
import { convertOptions, oneText, plainValue, type Setting, spellOut } from '@snf/runtime/internal/config';
import { namesInFolder } from './folder.ts';

export interface Validated {
  /** Converted, with files read. */
  values: Record<string, unknown>;
  /** As a user would write them, defaults included. */
  written: Record<string, unknown>;
  files: string[];
}

function reading<Result>(path: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw new Error(`cannot read ${path}: ${causeOf(error)}`);
  }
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
  const read = (path: string, shown: string): OptionFile => {
    files.add(path);
    return { path: shown, text: reading(path, () => decoder?.readTextFile(path) ?? '') };
  };
  const values = convertOptions(schema, spelt, key, (file, _key, { folder }) => {
    const path = oneText({ type: 'file' }, file);
    const shown = file.text ?? path;
    const names = folder && reading(path, () => namesInFolder(path, folder));
    return names?.map((name) => read(join(path, name), join(shown, name))) ?? read(path, shown);
  });
  return { values, written: plainValue(spelt) as Record<string, unknown>, files: [...files] };
}
