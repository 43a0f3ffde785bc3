import { realpathSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { causeOf } from '@snf/host';
import { unknownName } from '@snf/runtime/internal/config';
import type { NfSpec } from '../plan.ts';

async function locatePackage(name: string, folder: string): Promise<string> {
  const { resolvePackage } = await import('./bundle.ts');
  const folders = [...new Set([resolve(folder), process.cwd()])];
  for (const from of folders) {
    const path = name === '' ? undefined : await resolvePackage(name, from);
    if (path !== undefined) return path;
  }
  throw new Error(`cannot find the package "${name}" from ${folders.join(' or ')}; install it there first`);
}

function locateFile(path: string): string {
  try {
    if (statSync(path).isDirectory()) throw new Error('it is a directory');
    return realpathSync(path);
  } catch (error) {
    throw new Error(`cannot load ${path}: ${causeOf(error)}`);
  }
}

/** Finds what `use` names: a built-in, or else the entry of `npm:PACKAGE` or of a file relative to `folder`. */
export async function findPlugin(
  use: string,
  folder: string,
  kind: string,
  builtins: readonly string[],
): Promise<{ builtin: string } | { path: string }> {
  if (builtins.includes(use)) return { builtin: use };
  const isPackage = use.startsWith('npm:');
  if (!isPackage && !/[/\\]|\.[cm]?[jt]s$/.test(use)) throw new Error(unknownName(kind, use, builtins));
  const path = isPackage ? await locatePackage(use.slice('npm:'.length), folder) : locateFile(resolve(folder, use));
  return { path };
}

export type Locate = (...named: Parameters<typeof findPlugin>) => Promise<NfSpec['source']>;

/** Finds a plug-in, and bundles it unless it is built in. */
export const locatePlugin: Locate = async (...named) => {
  const found = await findPlugin(...named);
  return 'path' in found ? (await import('./bundle.ts')).bundle(found.path) : found;
};
