import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';

function isFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() === true;
}

/** The files of a folder that fit the patterns; undefined if `path` is no folder. */
export function namesInFolder(path: string, patterns: readonly string[]): string[] | undefined {
  if (!isFolder(path)) return undefined;
  const isWanted = (name: string): boolean => patterns.some((each) => fits(name, each)) && !isFolder(join(path, name));
  return fittingNames(readdirSync(path).filter(isWanted), patterns);
}

export function fits(name: string, pattern: string): boolean {
  const [own, wanted] = [name.toLowerCase(), pattern.toLowerCase()];
  return wanted.startsWith('*') ? own.endsWith(wanted.slice(1)) : own === wanted;
}

/**
 * Those of a folder's names that fit the patterns, in an order that no locale or file system changes. Hidden files, such
 * as those that editors and macOS leave, are passed over.
 */
export function fittingNames(all: readonly string[], patterns: readonly string[]): string[] {
  const names = all.filter((name) => !name.startsWith('.') && patterns.some((each) => fits(name, each))).sort();
  if (names.some((name) => fits(name, patterns[0]))) return names;
  throw new Error(`this folder has no ${patterns[0]} file; folders within it are not read`);
}
