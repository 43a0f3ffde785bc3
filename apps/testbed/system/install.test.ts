import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { ROOT } from '../test/support/readme.ts';
import { scratch } from '../test/support/snf.ts';
import { command } from './support/command.ts';

const INSTALL = ['npm', 'install', '--prefer-offline', '--no-audit'];

async function expectWorkingInstallation(source: string) {
  const cwd = scratch({ 'package.json': '{}', 'mine.ts': readFileSync(join(ROOT, 'examples/first-ten.ts')) });
  const snf = (...args) => command(cwd, ['npx', '--no', '--', 'snf', ...args]);
  await command(cwd, [...INSTALL, source]);
  expect(existsSync(join(cwd, 'node_modules/@snf'))).toBe(false);
  await snf('gen', '-o', 'in.pcap', '--packets', '1000', '--flows', '4', '--pattern', 'uniform');
  const run = await snf('run', 'in.pcap', '--nf', './mine.ts,nat', '-o', 'out.pcap', '--report', 'run.html', '--json');
  expect(JSON.parse(run).packets).toMatchObject({ out: 40, dropped: 960 });
  expect(await snf('run', '--engine', 'sim')).toContain('nothing was lost');

  await snf('init');
  await command(cwd, INSTALL);
  expect(await command(cwd, ['npm', 'test'])).toContain('pass 2');
  await command(cwd, ['npm', 'run', 'typecheck']);
  const [, schemaPath] = /\$schema=(.*)/.exec(readFileSync(join(cwd, 'snf.yaml'), 'utf8'));
  expect(existsSync(join(cwd, schemaPath))).toBe(true);
}

test("snf works when installed from the root's tarball", { timeout: 400_000 }, async () => {
  const folder = scratch();
  await command(ROOT, ['npm', 'pack', `--pack-destination=${folder}`]);
  await expectWorkingInstallation(join(folder, readdirSync(folder)[0]));
});

test.runIf(existsSync(join(ROOT, '.git')))('the last commit works when installed from git', { timeout: 400_000 }, () =>
  expectWorkingInstallation(`git+${pathToFileURL(join(ROOT, '.git', '..'))}`),
);
