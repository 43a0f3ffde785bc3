import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { defineNf } from '@snf/runtime';
import { expect, test } from 'vitest';
import { loadPlan } from '../src/config/load.ts';
import { loadChain, loadNf } from '../src/config/plugins/load-chain.ts';
import { scratch } from './support/snf.ts';

const nfOf = (head, value) =>
  `${head}\nexport default { name: 'mine', setup: (_, platform) => platform.warn(String(${value})), processPacket: () => 'forward' };`;
const planOf = (folder, file) => loadPlan({ nf: join(folder, file), sets: [] });

/** What the NF's setup says in a process that got the plan as a unit does. */
async function saidBy(plan) {
  const chain = await loadChain(JSON.parse(JSON.stringify(plan.nfs)), { seed: 1, maxStateBytes: 1000 });
  return chain.warnings[0].split(' ').at(-1);
}

const esm = (word) => `export default '${word}';`;
const cjs = (word) => `module.exports = '${word}';`;

test.each([
  ['nf.ts', './word.ts', 'word.ts', esm],
  ['nf.ts', './word.js', 'word.ts', esm],
  ['nf.ts', './lib', 'lib/index.ts', esm],
  ['nf.mjs', './word.mjs', 'word.mjs', (word) => `export default await Promise.resolve('${word}');`],
  ['nf.js', './word.js', 'word.js', esm],
  ['nf.js', './word.cjs', 'word.cjs', cjs],
  ['nf.mjs', './word.json', 'word.json', JSON.stringify],
])('%s importing %s: each plan reads afresh, and keeps what it read', async (entry, name, file, textOf) => {
  const head = `import word from '${name}'${name.endsWith('json') ? " with { type: 'json' }" : ''};`;
  const folder = scratch({
    'package.json': '{"type":"module"}',
    [entry]: nfOf(head, 'word + 1'),
    [file]: textOf('old'),
  });
  const first = await planOf(folder, entry);
  writeFileSync(join(folder, file), textOf('new'));
  const second = await planOf(folder, entry);
  writeFileSync(join(folder, entry), nfOf(head, 'word + 2'));
  const third = await planOf(folder, entry);
  rmSync(folder, { recursive: true });
  expect([await saidBy(first), await saidBy(second), await saidBy(third)]).toEqual(['old1', 'new1', 'new2']);
});

test('CommonJS keeps a file that it requires only later, and may require in a circle', async () => {
  const folder = scratch({
    'nf.js': `module.exports = { name: 'mine', setup: (_, p) => p.warn(require('./late').word), processPacket() {} };`,
    'late.js': `this.word = require('./nf').name + require('./data.json').length;`,
    'data.json': '[1, 2]',
  });
  const plan = await planOf(folder, 'nf.js');
  rmSync(folder, { recursive: true });
  expect(await saidBy(plan)).toBe('mine2');
});

test("installed packages and Node's modules load, and stay out of the bundle", async () => {
  const head = `import { sep } from 'node:path'; import word from 'word'; import { createRequire } from 'node:module';
    const require = createRequire(import.meta.url);`;
  const folder = scratch({
    'nf.mjs': nfOf(head, `word + sep + require('word')`),
    'node_modules/word/index.js': cjs('w'),
  });
  const plan = await planOf(folder, 'nf.mjs');
  expect(plan.nfs[0].source.files).toEqual([join(folder, 'nf.mjs')]);
  expect(await saidBy(plan)).toBe('w/w');
});

test("a stack trace has the user's paths and lines, even when the files are gone", async () => {
  const folder = scratch({
    'nf.ts': nfOf(`import { fail } from './fail.ts';`, 'fail()'),
    'fail.ts': `interface Unused {\n  a: 1;\n}\nexport function fail(): never {\n  throw new Error('no');\n}`,
  });
  const plan = await planOf(folder, 'nf.ts');
  rmSync(folder, { recursive: true });
  const { message } = await saidBy(plan).catch((error) => error);
  expect(message.split('\n').slice(1, 3)).toEqual([
    expect.stringContaining(`${join(folder, 'fail.ts')}:5:`),
    expect.stringContaining(`${join(folder, 'nf.ts')}:2:`),
  ]);
});

test.each([
  ['word.ts', '\nexport default (;', /word.ts:2:/],
  ['word.json', '{', /JSON.*word.json:1:/],
])('a broken %s is named, and loads once it is mended', async (file, broken, message) => {
  const folder = scratch({ 'nf.ts': nfOf(`import word from './${file}';`, 'word'), [file]: broken });
  await expect(planOf(folder, 'nf.ts')).rejects.toThrow(message);
  writeFileSync(join(folder, file), file.endsWith('json') ? '"mended"' : esm('mended'));
  expect(await saidBy(await planOf(folder, 'nf.ts'))).toBe('mended');
});

const nested = (text) => ({ 'nf.ts': nfOf(`import word from './lib/word.ts';`, 'word'), 'lib/word.ts': text });
const esmPackage = (text) => ({
  'node_modules/word/package.json': '{ "type": "module", "exports": { "import": "./main.js" } }',
  'node_modules/word/main.js': text,
});

test.each([
  [
    'each file has its own place',
    nested(`#!/usr/bin/env node\nimport { basename } from 'path';
      export default [__dirname, __filename, import.meta.url, require.resolve('./word.ts')].map((each) => basename(each));`),
    'lib,word.ts,word.ts,word.ts',
  ],
  [
    'computed names',
    {
      ...nested(`const [a, b, name] = ['a', 'b', ['wo', 'rd'].join('')];
        export default require('./' + a) + (await import(\`./\${b}.ts\`)).default + require(name);`),
      'lib/a.js': cjs('A'),
      'lib/b.ts': esm('B'),
      'node_modules/word/index.js': cjs('C'),
    },
    'ABC',
  ],
  [
    'a package that awaits, and changes what it exports',
    {
      'nf.mjs': nfOf(`import word, { count, add } from 'word'; add();`, 'word + count'),
      ...esmPackage(`export let count = 0; export const add = () => (count = 1); export default await 'w';`),
    },
    'w1',
  ],
  [
    'a package imported late, and one that may be missing',
    {
      ...nested(`let word = (await import('word')).default; try { require('gone'); } catch { word += '!'; }
        export default word;`),
      ...esmPackage(esm('late')),
    },
    'late!',
  ],
  [
    'a package that imports our API without installing it',
    {
      ...nested(`export { default } from 'word';`),
      ...esmPackage(`export { default } from './inner.js';`),
      'node_modules/word/inner.js': `import { NO_FIT } from 'snf/packing'; export default NO_FIT;`,
    },
    '-1',
  ],
  [
    'CommonJS in a folder of ES modules',
    {
      ...nested(`export { default } from './old.js';`),
      'package.json': '{ "type": "module" }',
      'lib/old.js': `module.exports = require('@snf/packing').NO_FIT + require('node:util').format('%d', 2);`,
    },
    '-12',
  ],
])('%s', async (_, files, said) => {
  expect(await saidBy(await planOf(scratch(files), Object.keys(files)[0]))).toBe(said);
});

test("our modules are the process's own", async () => {
  const folder = scratch({
    'nf.ts': `import { defineNf } from '@snf/runtime'; export default { name: 'mine', processPacket: defineNf };`,
  });
  expect((await loadNf((await planOf(folder, 'nf.ts')).nfs[0].source)).processPacket).toBe(defineNf);
});

test("a controller gets a strategy's text, and needs no file", async () => {
  const folder = scratch({ 'mine.ts': 'export default { assign: () => 1 };' });
  const { written, bundles } = await loadPlan({ sets: [`assigner=${join(folder, 'mine.ts')}`] });
  rmSync(folder, { recursive: true });
  const { strategies } = await loadPlan(JSON.parse(JSON.stringify({ sets: [], base: written, bundles })));
  expect(strategies.assigner().assign({}, [{}, {}])).toBe(1);
});
