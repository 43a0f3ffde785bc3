import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { runServer } from 'verdaccio';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { examplesIn, PACKAGES, ROOT } from '../test/support/readme.ts';
import { scratch } from '../test/support/snf.ts';
import { command } from './support/command.ts';

const STANDALONE = ['flowlet', 'packing', 'replication', 'clocks', 'ft'];
const home = mkdtempSync(join(tmpdir(), 'snf-registry-'));
let server: Awaited<ReturnType<typeof runServer>>;
let install: string[];

beforeAll(async () => {
  // With no uplinks, it has only what is published here.
  server = await runServer({
    self_path: home,
    storage: join(home, 'storage'),
    packages: { '**': { access: '$all', publish: '$all' } },
    web: { enable: false },
    log: { type: 'stdout', level: 'fatal' },
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const place = `//127.0.0.1:${server.address().port}/`;
  writeFileSync(join(home, 'npmrc'), `${place}:_authToken=none\naudit=false\nupdate-notifier=false\n`);
  // Our packages' libraries come from the usual registry.
  install = ['npm', 'install', `--@snf:registry=http:${place}`, '--prefer-offline', '--no-audit'];
  const env = {
    npm_config_registry: `http:${place}`,
    npm_config_userconfig: join(home, 'npmrc'),
    npm_config_cache: join(home, 'cache'),
  };
  const publish = ['npx', 'nx', 'release', 'publish', `--registry=http:${place}`, '--first-release'];
  // One by itself, and then all, of which that one is skipped.
  await command(ROOT, [...publish, '--projects=@snf/clocks'], env);
  expect(readdirSync(join(home, 'storage', '@snf'))).toEqual(['clocks']);
  await command(ROOT, publish, env);
}, 400_000);

afterAll(() => {
  server?.close();
  server?.closeAllConnections();
  rmSync(home, { recursive: true, force: true });
});

test.each(PACKAGES)("%s installs from a registry, and runs its README's examples", async (name) => {
  const cwd = scratch({ 'package.json': '{}' });
  await command(cwd, [...install, `@snf/${name}`]);
  if (STANDALONE.includes(name)) expect(readdirSync(join(cwd, 'node_modules/@snf'))).toEqual([name]);
  const installed = join(cwd, 'node_modules/@snf', name);
  expect(existsSync(join(installed, 'LICENSE'))).toBe(true);
  const examples = examplesIn(installed);
  expect(examples).not.toEqual([]);
  for (const { code, output } of examples) {
    writeFileSync(join(cwd, 'example.mjs'), code);
    expect(await command(cwd, [process.execPath, 'example.mjs'])).toBe(output);
  }
});

test('the published types hold together', async () => {
  const modules = [...PACKAGES, 'capture/node', 'runtime/testing'].map((name) => `@snf/${name}`);
  const imports = modules.map((name, index) => `export * as module${index} from '${name}';\n`).join('');
  const cwd = scratch({ 'package.json': '{}', 'all.mts': imports });
  await command(cwd, [...install, ...PACKAGES.map((name) => `@snf/${name}`)]);
  const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2023'];
  expect(await command(cwd, [join(ROOT, 'node_modules/.bin/tsc'), ...flags, 'all.mts'])).toBe('');
});
