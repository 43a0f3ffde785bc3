import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { examplesIn, PACKAGES, ROOT } from './support/readme.ts';
import { scratch } from './support/snf.ts';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

test.each(PACKAGES)("the examples in %s's README print what they say", async (name) => {
  const examples = examplesIn(join(ROOT, 'packages', name));
  expect(examples).not.toEqual([]);
  const cwd = scratch();
  for (const { code, output } of examples) {
    await build({
      stdin: { contents: code, resolveDir: ROOT },
      outfile: join(cwd, 'example.mjs'),
      bundle: true,
      format: 'esm',
      platform: 'node',
      conditions: ['snf-source'],
      external: ['koffi'],
    });
    const env = { ...process.env, FORCE_COLOR: '0' };
    expect(execFileSync(process.execPath, ['example.mjs'], { cwd, env, encoding: 'utf8' })).toBe(output);
  }
});

test('pages quote the examples that they name', () => {
  expect(read('README.md')).toContain(read('examples/first-ten.ts'));
  expect(read('docs/ids.md')).toContain(read('examples/ids.yaml'));
});

test('every link between pages leads to a file, and to a heading that it has', () => {
  const pages = [
    'README.md',
    'CONTRIBUTING.md',
    ...readdirSync(join(ROOT, 'docs')).flatMap((file) => (file.endsWith('.md') ? [`docs/${file}`] : [])),
    ...PACKAGES.map((name) => `packages/${name}/README.md`),
  ];
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const links = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].map(([, path, anchor]) => ({
      page,
      target: path === '' ? page : join(dirname(page), path),
      anchor,
    })),
  );
  const isBroken = ({ target, anchor }) =>
    !existsSync(join(ROOT, target)) ||
    (anchor && ![...read(target).matchAll(/^#+ (.*)/gm)].some(([, heading]) => anchorOf(heading) === anchor));
  expect(links).not.toEqual([]);
  expect(links.filter(isBroken)).toEqual([]);
});
