import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { causeOf, UsageError } from '@snf/host';
import { table } from '@snf/report/format';
import { print } from '../run/terminal/streams.ts';
import { completeManifest, NEW_MANIFEST } from './init/manifest.ts';
import { STARTER_FILES } from './init/starter.ts';

const KEPT: string = 'exists, and was kept';

function attempt<T>(what: string, action: () => T): T {
  try {
    return action();
  } catch (error) {
    const isInTheWay = (error as NodeJS.ErrnoException).code === 'EEXIST';
    throw new UsageError(`cannot ${what}: ${isInTheWay ? 'a file of that name exists' : causeOf(error)}`);
  }
}

function create(path: string, text: string): string {
  return attempt(`write ${path}`, () => {
    try {
      writeFileSync(path, text, { flag: 'wx' });
      return 'created';
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EEXIST') return KEPT;
      throw error;
    }
  });
}

/** Installing snf in a folder makes a package.json, so one that exists is added to. */
function writeManifest(path: string, folder: string): string {
  if (!existsSync(path)) return create(path, completeManifest(NEW_MANIFEST, folder));
  return attempt(`add to ${path}`, () => {
    const text = new TextDecoder().decode(readFileSync(path));
    const completed = completeManifest(text, folder);
    if (completed === text) return KEPT;
    writeFileSync(path, completed);
    return 'exists; added the scripts and tools that it lacked';
  });
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

export async function init(folder: string): Promise<number> {
  attempt(`make the folder ${folder}`, () => mkdirSync(folder, { recursive: true }));
  const manifest = join(folder, 'package.json');
  const rows = [[manifest, writeManifest(manifest, resolve(folder))]];
  for (const [name, text] of Object.entries(STARTER_FILES)) {
    rows.push([join(folder, name), create(join(folder, name), text)]);
  }
  const steps = [
    ...(resolve(folder) === process.cwd() ? [] : [[`cd ${shellWord(folder)}`]]),
    ['npm install'],
    ['npm test', '# the unit test'],
    ['npm run check', '# the same result when state moves?'],
    ['npm start', '# the NF on the demo workload'],
  ];
  await print(`${table(rows)}\nNext:\n${table(steps, '  ')}`);
  return 0;
}
