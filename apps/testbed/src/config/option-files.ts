// Where the files of `file` options are read from: the disk, or a function's package.
import { isAbsolute, join, resolve } from 'node:path';
import { causeOf } from '@snf/host';
import type { OptionFile } from '@snf/runtime';
import { fittingNames, namesInFolder } from './folder.ts';

/** With patterns, a folder stands for its files. */
type Read = (path: string, shown: string, patterns?: readonly string[]) => OptionFile | OptionFile[];

export interface OptionFiles {
  resolve(folder: string, path: string): string;
  /** The reader adds each file that it opens to `opened`. */
  open(opened: Set<string>): Promise<Read>;
}

/** A refusal matters only if an option turns out to be that file. */
export type PackedFile = { readonly text: string } | { readonly refusal: string };
export type PackedEntry = PackedFile | { readonly folder: Record<string, PackedFile> };
/** By `packedPath`. */
export type PackedFiles = Record<string, PackedEntry>;

function reading<Result>(path: string, read: () => Result): Result {
  try {
    return read();
  } catch (error) {
    throw new Error(`cannot read ${path}: ${causeOf(error)}`);
  }
}

export const DISK_FILES: OptionFiles = {
  resolve,
  async open(opened: Set<string>): Promise<Read> {
    // The decoder is large, so it is loaded only when an option names a file.
    const { readTextFile } = await import('./text-file.ts');
    const read = (path: string, shown: string): OptionFile => {
      opened.add(path);
      return { path: shown, text: reading(path, () => readTextFile(path)) };
    };
    return (path, shown, patterns) => {
      const names = patterns && reading(path, () => namesInFolder(path, patterns));
      return names?.map((name) => read(join(path, name), join(shown, name))) ?? read(path, shown);
    };
  },
};

/** In a package, the config's folder and the working folder are mere labels, which `..` cannot leave. */
export function packedPath(folder: string, path: string): string {
  return isAbsolute(folder) || isAbsolute(path) ? resolve(folder, path) : `/${folder}:${encodeURIComponent(path)}`;
}

const NOT_PACKED: PackedFile = {
  refusal:
    'it was not deployed with the function. A default must lie in its project, and stand in its code as one string; ' +
    'name any other file with --set or in the config',
};

export function packedFiles(files: PackedFiles): OptionFiles {
  function fileOf(entry: PackedEntry, shown: string): OptionFile {
    if ('text' in entry) return { path: shown, text: entry.text };
    throw new Error(`cannot read ${shown}: ${'refusal' in entry ? entry.refusal : 'it is a directory'}`);
  }
  const read: Read = (path, shown, patterns) => {
    const entry = files[path] ?? NOT_PACKED;
    if (!patterns || !('folder' in entry)) return fileOf(entry, shown);
    const names = reading(shown, () => fittingNames(Object.keys(entry.folder), patterns));
    return names.map((name) => fileOf(entry.folder[name], join(shown, name)));
  };
  return { resolve: packedPath, open: async () => read };
}
