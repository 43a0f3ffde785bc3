// A function can put anything into its state folder. Nothing here opens a file in it, or follows a link.
import { execFile } from 'node:child_process';
import { lstatSync, opendirSync } from 'node:fs';
import { chmod, lstat, readdir, rm } from 'node:fs/promises';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { MAX_FILES } from './allowance.ts';

/** What the service keeps there. */
const SAVED_NAME: RegExp = /^(snf-state\.json|flows-\d+-[0-9a-f]{12}\.bin)$/;

export interface DiskUse {
  bytes: number;
  files: number;
}

/** It stops counting beyond MAX_FILES, and throws if a part cannot be read. */
export function diskUse(folder: string, use: DiskUse = { bytes: 0, files: 0 }): DiskUse {
  const listing = opendirSync(folder, { encoding: 'latin1' });
  try {
    for (let entry = listing.readSync(); entry !== null && use.files <= MAX_FILES; entry = listing.readSync()) {
      use.files++;
      // A name need not be UTF-8.
      const path = Buffer.concat([Buffer.from(`${folder}/`), Buffer.from(entry.name, 'latin1')]);
      const file = lstatSync(path, { throwIfNoEntry: false });
      use.bytes += file === undefined ? 0 : Math.max(file.size, file.blocks * 512);
      if (file?.isDirectory()) diskUse(path.toString(), use);
    }
  } finally {
    listing.closeSync();
  }
  return use;
}

/** Unlike Node's rm, these get through folders that are closed, or deeper than a path can be long. */
async function removeForeign(folder: string, kept: readonly string[]): Promise<void> {
  const run = promisify(execFile);
  await run('chmod', ['-R', 'u+rwX', folder]).catch(() => {});
  const others = kept.flatMap((name) => ['!', '-name', name]);
  await run('find', [folder, '-mindepth', '1', '-maxdepth', '1', ...others, '-exec', 'rm', '-rf', '{}', '+']);
}

/**
 * While no process of the function runs: removes all but the saved flows, and those too if they take more than
 * `maxBytes`. Returns whether it kept them.
 */
export async function tidyStateFolder(given: string, maxBytes: number): Promise<boolean> {
  const folder = resolve(given);
  await chmod(folder, 0o700);
  const names = await readdir(folder);
  const candidates = names.filter((name) => SAVED_NAME.test(name));
  const saved: string[] = [];
  let bytes = 0;
  for (const name of candidates.slice(0, MAX_FILES + 1)) {
    const file = await lstat(resolve(folder, name));
    if (!file.isFile()) continue;
    if ((file.mode & 0o7777) !== 0o600) await chmod(resolve(folder, name), 0o600);
    saved.push(name);
    bytes += Math.max(file.size, file.blocks * 512);
  }
  const fits = bytes <= maxBytes && candidates.length <= MAX_FILES;
  if (saved.length < names.length) await removeForeign(folder, saved);
  if (!fits) await Promise.all(saved.map((name) => rm(resolve(folder, name))));
  return fits;
}
