import { chmodSync, cpSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RotatedFile } from '../src/folder/rotated-file.ts';
import { hosting, scratch } from './support/hosting.ts';

function contents(dir: string) {
  const files = readdirSync(dir, { recursive: true }).filter((name) => statSync(join(dir, name)).isFile());
  return Object.fromEntries(files.map((name) => [name, readFileSync(join(dir, name), 'utf8')]));
}

async function used(...names: string[]) {
  const site = await hosting();
  for (const [tenant, name] of names.entries()) await site.deploy(name, `${tenant}`);
  await site.stop();
  return site;
}

test.each([
  ['torn', (text) => text.slice(0, 40), 'is not JSON'],
  ['changed', (text) => text.replace('"secret": "', '"secret": "00'), 'checksum is wrong'],
  ['foreign', () => '{"format":"other"}', 'not written by snf'],
  ['newer', (text) => text.replace('"version": 1', '"version": 2'), 'a newer snf wrote it, in format 2'],
  ['unmarked', () => undefined, 'name a new or empty folder'],
])('a %s folder is refused, and left as it is', async (_kind, change, message) => {
  const { dir } = await used('guard');
  const marker = join(dir, 'snf-platform.json');
  const text = change(readFileSync(marker, 'utf8'));
  if (text === undefined) rmSync(marker);
  else writeFileSync(marker, text);
  const before = contents(dir);
  await expect(hosting(dir)).rejects.toThrow(message);
  expect(contents(dir)).toEqual(before);
});

test.skipIf(process.platform === 'win32')('a folder is private and locked, and its path may be long', async () => {
  const dir = join(scratch(), 'with spaces é'.repeat(10));
  mkdirSync(dir);
  chmodSync(dir, 0o755);
  const site = await hosting(dir);
  expect(statSync(dir).mode & 0o777).toBe(0o700);
  await expect(hosting(dir)).rejects.toThrow('locked');
  await site.deploy('guard', '7');
  expect(Buffer.byteLength(site.instances[0].options.portSocket)).toBeLessThan(104);
});

test('damaged functions are reported and kept, an unfinished one goes, and the others run', async () => {
  const { dir, folder } = await used('good', 'record', 'package', 'unfinished');
  const file = (name, base) => join(folder.folderOf(name).path, base);
  writeFileSync(file('record', 'function.json'), '{"form');
  writeFileSync(file('package', 'package-1.json'), 'v0');
  cpSync(file('unfinished', 'function.json'), file('unfinished', 'function.json.new'));
  rmSync(file('unfinished', 'function.json'));
  const site = await hosting(dir);
  for (const tenant of [0, 2]) site.routes[tenant].packet();
  await site.reaches('good', 'running');
  await site.reaches('package', 'failed');
  expect((await site.platform.status()).functions).toMatchObject([
    { name: 'good' },
    { name: 'package', cause: expect.stringContaining('checksum') },
    { name: 'record', state: 'damaged', cause: expect.stringContaining('not JSON') },
  ]);
  await site.deploy('package', '2');
  await expect(site.deploy('record', '1')).rejects.toThrow('undeploy it first');
  expect(readFileSync(file('record', 'function.json'), 'utf8')).toBe('{"form');
  await site.platform.undeploy('record');
  await site.deploy('record', '1');
});

test('a log keeps its newest lines within twice its bound', async () => {
  const file = new RotatedFile(join(scratch(), 'log'), 12);
  for (let line = 10; line < 20; line++) {
    file.write(`${line}\n`);
    await file.flush();
  }
  file.write('far too long for it\n');
  expect(await file.read()).toBe('14\n15\n16\n17\n18\n19\n');
  expect(file.droppedLines).toBe(1);
});
