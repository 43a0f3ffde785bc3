import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { CLI, scratch, snf } from './support/snf.ts';

const read = (...path) => readFileSync(join(...path), 'utf8');

test('the starter runs, checks and passes its test with nothing installed', async () => {
  const cwd = join(scratch(), 'my nf');
  expect((await snf(['init', cwd])).status).toBe(0);
  await snf(['gen', '-o', 'in.pcap', '--packets', '2000', '--flows', '4'], { cwd });
  const run = await snf(['run', 'in.pcap', '-c', 'snf.yaml', '--engine', 'inline', '--json'], { cwd });
  expect(run.json().packets.dropped).toBeGreaterThan(0);
  expect((await snf(['check'], { cwd })).stdout).toMatch(/^Same result/);
  const runner = join(dirname(CLI), CLI.endsWith('cli.js') ? 'test-runner.js' : 'snf-test.js');
  const tested = spawnSync(process.execPath, [runner, 'nf.test.ts'], { cwd, encoding: 'utf8' });
  expect([tested.status, tested.stdout]).toEqual([0, expect.stringContaining('pass 2')]);
  const { snf: source } = JSON.parse(read(cwd, 'package.json')).devDependencies;
  expect(existsSync(join(source.replace(/^file:/, ''), 'bin/snf.js'))).toBe(true);
});

test('keeps what exists, and adds no snf where one is installed', async () => {
  const cwd = scratch({
    'nf.ts': 'mine',
    'package.json': '{"scripts":{"start":"mine"},"dependencies":{"typescript":"5"}}',
    'node_modules/snf/package.json': '{}',
  });
  expect((await snf(['init'], { cwd })).stdout).toMatch(/nf.ts +exists/);
  expect(read(cwd, 'nf.ts')).toBe('mine');
  const { scripts, devDependencies } = JSON.parse(read(cwd, 'package.json'));
  expect(scripts).toMatchObject({ start: 'mine', test: 'snf-test nf.test.ts' });
  expect(Object.keys(devDependencies)).toEqual(['@types/node']);
  const blocked = await snf(['init', 'nf.ts'], { cwd });
  expect([blocked.status, blocked.stderr]).toEqual([2, expect.stringContaining('a file of that name exists')]);
});
