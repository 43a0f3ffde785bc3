import { existsSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { isMapping } from '@snf/runtime/internal/config';

type Entries = Record<string, string>;

const SCRIPTS: Entries = {
  start: 'snf run -c snf.yaml',
  test: 'snf-test nf.test.ts',
  check: 'snf check -c snf.yaml',
  typecheck: 'tsc',
};
const TOOLS: Entries = { '@types/node': '^20.19.0', typescript: '~6.0.0' };
/** What `npm init` writes for want of a test. */
const NO_TEST: string = 'echo "Error: no test specified" && exit 1';

export const NEW_MANIFEST: string = '{\n  "private": true,\n  "type": "module"\n}\n';

function resolvesSnf(folder: string): boolean {
  if (existsSync(join(folder, 'node_modules', 'snf', 'package.json'))) return true;
  return dirname(folder) !== folder && resolvesSnf(dirname(folder));
}

/** The name `snf` on a registry is not ours, so a starter depends on the installation that made it. */
function ownInstallation(): string {
  return `file:${resolve(fileURLToPath(new URL('..', import.meta.url)))}`;
}

/** A package.json with the scripts and tools that it lacks. Whatever it has stays. Throws if it is malformed. */
export function completeManifest(text: string, folder: string): string {
  const manifest: unknown = JSON.parse(text);
  if (!isMapping(manifest)) throw new Error('it is not a JSON object');
  const section = (name: string): Record<string, unknown> => (isMapping(manifest[name]) ? manifest[name] : {});
  const declared = { ...section('dependencies'), ...section('devDependencies'), ...section('optionalDependencies') };
  const wanted = resolvesSnf(folder) ? TOOLS : { ...TOOLS, snf: ownInstallation() };
  const tools = Object.entries(wanted).filter(([name]) => !(name in declared));
  const scripts = Object.entries(SCRIPTS).filter(([name]) => (section('scripts')[name] ?? NO_TEST) === NO_TEST);
  if (tools.length + scripts.length === 0) return text;
  const completed = {
    ...manifest,
    scripts: { ...section('scripts'), ...Object.fromEntries(scripts) },
    devDependencies: { ...section('devDependencies'), ...Object.fromEntries(tools) },
  };
  return `${JSON.stringify(completed, undefined, /^[ \t]+(?=")/m.exec(text)?.[0] ?? 2)}\n`;
}
