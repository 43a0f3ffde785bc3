// Root owns the host's files and is exempt from the limit on processes, so under root a function runs as nobody.
import { readFileSync, writeFileSync } from 'node:fs';

const NOBODY: number = 65_534;
const MAPS: readonly string[] = ['uid_map', 'gid_map'];

function ownRanges(map: string): { first: number; count: number }[] {
  const lines = readFileSync(`/proc/self/${map}`, 'latin1').trim().split('\n');
  return lines.map((line) => line.trim().split(/\s+/).map(Number)).map(([first, , count]) => ({ first, count }));
}

/** The user and group that a function becomes, or undefined if it stays this process's. */
export function functionUser(): number | undefined {
  if (process.getuid?.() !== 0) return undefined;
  // The root of a user namespace may be the only user there.
  const exists = (map: string): boolean =>
    ownRanges(map).some(({ first, count }) => first <= NOBODY && NOBODY < first + count);
  return MAPS.every(exists) ? NOBODY : undefined;
}

/** Bubblewrap maps only one user. It needs root to reach what it binds, and the function needs another. */
export function mapUsers(pid: number): void {
  for (const map of MAPS) {
    const lines = ownRanges(map).map(({ first, count }) => `${first} ${first} ${count}\n`);
    writeFileSync(`/proc/${pid}/${map}`, lines.join(''));
  }
}
