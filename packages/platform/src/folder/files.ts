import { execFile } from 'node:child_process';
import { open, rm } from 'node:fs/promises';
import { promisify } from 'node:util';

export async function writeSynced(path: string, text: string): Promise<void> {
  const file = await open(path, 'w', 0o600);
  try {
    await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
}

/** Follows no link. No process may still be writing there. */
export async function removeTree(path: string): Promise<void> {
  try {
    await rm(path, { recursive: true, force: true });
  } catch {
    // A function can leave folders that are closed, or deeper than a path may be long.
    await promisify(execFile)('chmod', ['-R', 'u+rwx', path]).catch(() => {});
    await promisify(execFile)('rm', ['-rf', path]);
  }
}
