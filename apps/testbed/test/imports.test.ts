import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { PACKAGES, ROOT } from './support/readme.ts';
import { scratch } from './support/snf.ts';

const STANDALONE = ['flowlet', 'packing', 'replication', 'clocks', 'ft'];
const WITHOUT_IO = [...STANDALONE, 'packet', 'capture', 'flows', 'runtime', 'protocols', 'ids', 'nfs', 'core', 'sim'];
const ORDER = [...WITHOUT_IO, 'ports', 'host', 'report', 'service'];
const NF_API = { protocols: ['runtime'], ids: ['runtime', 'protocols'], nfs: ['runtime', 'ids'] };
const FOLDERS = {
  config: [],
  run: ['config'],
  serve: ['config', 'run'],
  check: ['config', 'run'],
  platform: ['config', 'run', 'serve'],
  commands: ['config', 'run', 'serve', 'check', 'platform'],
};

/** Lints each `[folder, code]` as a file, under the project's rules, and expects just those marked to be refused. */
function expectRefusals(cases: [folder: string, code: string, isRefused: boolean][]) {
  const pathOf = (index) => `${cases[index][0]}/probe-${index}.ts`;
  const rules = ['biome.json', 'scripts/no-global-random.grit'].map((path) => [path, readFileSync(join(ROOT, path))]);
  const cwd = scratch(Object.fromEntries([...rules, ...cases.map(([, code], index) => [pathOf(index), code])]));
  const biome = [join(ROOT, 'node_modules/@biomejs/biome/bin/biome'), 'lint', '--vcs-enabled=false'];
  const flags = ['--reporter=github', '--max-diagnostics=none'];
  const { stdout } = spawnSync(process.execPath, [...biome, ...flags], { cwd, encoding: 'utf8' });
  const found = stdout.matchAll(/(?:noRestrictedImports|noRestrictedGlobals|noNodejsModules),file=.*probe-(\d+)\.ts/g);
  const refused = new Set([...found].map(([, index]) => Number(index)));
  expect(cases.filter(([, , isRefused], index) => refused.has(index) !== isRefused)).toEqual([]);
}

test('every package and folder has its place', () => {
  expect(ORDER.toSorted()).toEqual(PACKAGES.toSorted());
  const folders = readdirSync(join(ROOT, 'apps/testbed/src')).filter((name) => !name.endsWith('.ts'));
  expect(folders.toSorted()).toEqual(Object.keys(FOLDERS).toSorted());
});

test('a package imports only earlier ones, by name', () => {
  const cases = ORDER.flatMap((from, index) => {
    const allowed = STANDALONE.includes(from) ? [] : (NF_API[from] ?? ORDER.slice(0, index));
    const folder = `packages/${from}/src`;
    return [...ORDER.filter((to) => to !== from), 'testbed'].flatMap((to) => [
      [folder, `import '@snf/${to}';`, !allowed.includes(to)],
      [folder, `await import('@snf/${to}/internal');`, !allowed.includes(to) || from in NF_API],
      [folder, `import type { A } from '../../${to}/src/index.ts';`, true],
    ]);
  });
  expectRefusals(cases);
});

test('only the packages after the simulator may do I/O', () => {
  const codes = ["import 'node:fs';", 'process.exit();', 'Date.now();'];
  const cases = [...WITHOUT_IO, 'ports', 'host', 'service'].flatMap((name) =>
    codes.map((code) => [`packages/${name}/src`, code, WITHOUT_IO.includes(name)]),
  );
  expectRefusals(cases);
});

test("the testbed's folders import one way", () => {
  const cases = Object.entries(FOLDERS).flatMap(([from, allowed]) =>
    Object.keys(FOLDERS).flatMap((to) => {
      const isRefused = to !== from && !allowed.includes(to);
      return [
        [`apps/testbed/src/${from}`, `import type { A } from '../${to}/a.ts';`, isRefused],
        [`apps/testbed/src/${from}/inner`, `await import('../../${to}/inner/a.ts');`, isRefused],
      ];
    }),
  );
  expectRefusals(cases);
});
