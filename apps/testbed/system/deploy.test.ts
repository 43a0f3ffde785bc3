import { once } from 'node:events';
import { existsSync, mkdirSync, readdirSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import type { Control, DeployRequest } from '@snf/platform';
import { ControlClient } from '@snf/platform/control/client';
import { serveControl } from '@snf/platform/control/server';
import { describe, expect, it, onTestFinished } from 'vitest';
import { loadPlan } from '../src/config/load.ts';
import { loadNf } from '../src/config/plugins/load-chain.ts';
import { packFunction } from '../src/platform/pack.ts';
import { planOfPackage } from '../src/platform/pack-plan.ts';
import { scratch, snf } from '../test/support/snf.ts';

const nf = (fields = '', head = '') =>
  `${head}\nexport default { name: 'guard', processPacket: () => 'forward', ${fields} };`;
const withDefault = (path: string) => nf(`options: { list: { type: 'file', default: ${JSON.stringify(path)} } }`);

/** Packs tenant/snf.yaml, beside files that are not the tenant's, and then deletes them all. */
async function pack(files: Record<string, string>, links: Record<string, string> = {}, flags = {}) {
  const own = Object.entries({ 'snf.yaml': 'nf: ./guard.ts', ...files });
  const root = scratch({
    'package.json': '{}',
    'secret.json': '"SECRET"',
    'secret.map': '{"version":3,"sources":["SECRET"],"names":["SECRET"],"mappings":"AAAAA;AACAA"}',
    'node_modules/private/index.js': 'module.exports = "SECRET";',
    'tenant/edge/usage.json': '"SECRET"',
    ...Object.fromEntries(own.map(([name, text]) => [`tenant/${name}`, text])),
  });
  for (const [name, target] of Object.entries(links)) symlinkSync(join(root, target), join(root, 'tenant', name));
  const text = await packFunction({
    config: join(root, 'tenant/snf.yaml'),
    platform: join(root, 'tenant/edge'),
    ...flags,
  });
  rmSync(root, { recursive: true });
  expect(text).not.toContain('SECRET');
  expect(text.replaceAll(join(root, 'tenant/snf.yaml'), '')).not.toContain(root);
  return text;
}

describe.skipIf(process.platform === 'win32')('a package', () => {
  it('runs without its sources: imports, npm packages, strategies and files', async () => {
    const text = await pack({
      'snf.yaml': `nf:\n- { use: ./src/guard.ts, named: named.txt }\n- { use: ids, rules: rules }\nassigner: { use: ./first.ts, note: named.txt }`,
      'package.json': '{}',
      'src/guard.ts': nf(
        `description: [common, modern, require('common')].join(),
        options: { named: { type: 'file' }, beside: { type: 'file', default: '../lïst.txt' },
          many: { type: 'file', list: true, folder: ['*.txt'], default: import.meta.dirname + '/' + 'lists' } }`,
        `import common from 'common'; import { modern } from 'modern'; import { createRequire } from 'node:module';
        const require = createRequire(import.meta.url);`,
      ),
      'node_modules/common/index.js': `try { require('absent'); } catch {}
        with (require('node:path')) undeclared = basename(require('./data.json'));
        module.exports = undeclared;`,
      'node_modules/common/data.json': '"a/cjs"',
      'node_modules/modern/package.json': '{ "type": "module", "exports": "./main.js" }',
      'node_modules/modern/main.js': 'export const modern = await "esm";',
      'first.ts': `export default { options: { note: { type: 'file' } }, create: () => ({ assign: () => 0 }) };`,
      'named.txt': 'named',
      'lïst.txt': 'beside',
      'src/lists/a.txt': 'a',
      'src/lists/b.key': 'SECRET',
      'rules/a.rules': '# rule',
      'rules/key.pem': 'SECRET',
    });
    const plan = await planOfPackage(text);
    expect((await loadNf(plan.nfs[0].source)).description).toBe('cjs,esm,cjs');
    expect(plan.nfs.map(({ options }) => options)).toMatchObject([
      { named: { path: 'named.txt', text: 'named' }, beside: { text: 'beside' }, many: [{ text: 'a' }] },
      { rules: [{ path: 'rules/a.rules', text: '# rule' }] },
    ]);
    // As a controller does.
    const again = await loadPlan({ base: { ...plan.written, nf: [] }, bundles: plan.bundles, sets: [] });
    expect(again.written.assigner).toEqual(plan.written.assigner);
  });

  it.each([
    [`import '../secret.json';`, /outside the function's project.*guard.ts:1/],
    [`import 'private';`, /outside the function's project/],
    [`import './link.json';`, /outside the function's project/],
    [`import './edge/usage.json';`, /platform's own folder/],
    [`await import('../' + globalThis.x + '.json');`, /outside the function's project|platform's own folder/],
    [`await import(globalThis.x);`, /computed.*guard.ts:1/],
    [`require('./lib/' + globalThis.x);`, /computed.*guard.ts:1/],
    [`import 'lazy';`, /computed.*lazy.index.js:1/],
    [`import 'native';`, /addon.node is a native addon/],
  ])('refuses %s', async (head, error) => {
    const files = {
      'guard.ts': nf('', head),
      'node_modules/native/index.js': 'require("./addon.node");',
      'node_modules/native/addon.node': '',
      'node_modules/lazy/index.js': 'module.exports = (name) => require(name);',
    };
    await expect(pack(files, { 'link.json': 'secret.json' })).rejects.toThrow(error);
  });

  it('refuses an NF that is itself a link out of its folder, and reads no source map', async () => {
    await expect(pack({}, { 'guard.ts': 'node_modules/private/index.js' })).rejects.toThrow(/outside/);
    await pack({ 'guard.ts': `${nf()}\n//# sourceMappingURL=../secret.map` });
  });

  it.each(['../secret.json', 'link.json', 'edge/usage.json', '.env'])('leaves out the default %s', async (path) => {
    const text = await pack({ 'guard.ts': withDefault(path), '.env': 'SECRET' }, { 'link.json': 'secret.json' });
    await expect(planOfPackage(text)).rejects.toThrow(/snf.yaml:1: nf.guard.list: cannot read .* was not deployed/);
  });

  it('follows no link out of a folder that the config names', async () => {
    const files = { 'snf.yaml': 'nf:\n- use: ids\n  rules: rules', 'rules/a.rules': '' };
    const text = await pack(files, { 'rules/b.rules': 'secret.json' });
    await expect(planOfPackage(text)).rejects.toThrow(/snf.yaml:3: nf.ids.rules: cannot read rules.b.rules: .* link/);
  });

  it('holds no NF that --nf leaves out, and keeps the options of the others', async () => {
    const config = 'nf:\n- { use: ./other.ts, key: SECRET }\n- { use: nat, as: out, inside: 10.1.0.0/16 }';
    const text = await pack({ 'snf.yaml': config, 'other.ts': nf('key: "SECRET"') }, {}, { nf: 'out' });
    expect((await planOfPackage(text)).nfs).toMatchObject([{ name: 'out', options: { inside: ['10.1.0.0/16'] } }]);
  });

  it("does not guess whether another file's options are meant for the NF of --nf", async () => {
    const files = { 'snf.yaml': 'nf: [{ use: ./old.ts, limit: 1 }]' };
    await expect(pack(files, {}, { nf: './new.ts' })).rejects.toThrow('cannot tell whether the options of ./old.ts');
  });

  it.each(['store: redis://a', 'clock: none', 'recovery: none', 'stateTransfer: external', 'controllers: 2'])(
    'refuses %s by name',
    (line) =>
      expect(pack({ 'snf.yaml': `\n${line}` })).rejects.toThrow(`snf.yaml:2: ${line.split(':')[0]}: a platform`),
  );

  it('is refused if it is damaged or of another version', async () => {
    await expect(planOfPackage('{"version":2}')).rejects.toThrow('has version 2');
    await expect(planOfPackage('{"version":1')).rejects.toThrow('damaged');
  });
});

async function serve(dir: string, control: Partial<Control>) {
  mkdirSync(dir, { recursive: true });
  const server = await serveControl(dir, control as Control);
  onTestFinished(() => server.close());
  return server;
}

describe.skipIf(process.platform !== 'linux')('the control socket', () => {
  it("is its owner's, in a long folder, and takes a package whose code has not run", async () => {
    const cwd = scratch({ 'guard.ts': nf('', `import fs from 'node:fs'; fs.writeFileSync('ran', '');`) });
    const dir = 'long'.repeat(40);
    const requests: DeployRequest[] = [];
    await serve(join(cwd, dir), { deploy: async (request) => void requests.push(request) });
    expect(readdirSync(join(cwd, dir))).toEqual(['control.sock']);
    expect(statSync(join(cwd, dir, 'control.sock')).mode & 0o777).toBe(0o600);
    const result = await snf(`deploy guard --tenant 7 --nf ./guard.ts --max-units 3 --platform ${dir}`.split(' '), {
      cwd,
    });
    expect(result).toMatchObject({ status: 0, stdout: 'guard takes the traffic of tenant 7\n', stderr: '' });
    expect(requests).toMatchObject([{ name: 'guard', tenant: '7', limits: { units: 3 } }]);
    expect(existsSync(join(cwd, 'ran'))).toBe(false);
  });

  it("prints a tenant's text as text", async () => {
    const dir = scratch();
    await serve(dir, {
      deploy: () => Promise.reject(new Error('\x1b[2Jbad\nsnf: fine')),
      async *logs() {
        yield '{"msg":"log"}\n{"level":"info","source":"function","event":{"a":\r"\x9b\u202e"},"msg":"event"}\n';
      },
    });
    const [deploy, logs] = await Promise.all([
      snf(['deploy', 'a', '--tenant', '1', '--platform', dir]),
      snf(['logs', 'a', '--events', '--platform', dir]),
    ]);
    expect(deploy).toMatchObject({ status: 1, stderr: 'snf: \\u001b[2Jbad\n    snf: fine\n' });
    expect(logs).toMatchObject({ status: 0, stdout: '{"a": "\\u009b\\u202e"}\n' });
  });

  it('deploys nothing for a client that leaves halfway, ends a follower that leaves, and says when it is gone', async () => {
    const dir = scratch();
    const seen: string[] = [];
    const server = await serve(dir, {
      deploy: async ({ name }) => void seen.push(name),
      async *logs(_name, _follow, signal) {
        yield 'line\n';
        if (!signal?.aborted) await once(signal as AbortSignal, 'abort');
        seen.push('ended');
      },
    });
    const half = 'PUT /v1/function?name=half HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n{}';
    await once(connect(join(dir, 'control.sock')).end(half).resume(), 'close');
    const client = new ControlClient(dir);
    for await (const _ of client.logs('a', true)) break;
    await expect.poll(() => seen).toEqual(['ended']);
    await server.close();
    await expect(client.status()).rejects.toThrow(`no platform runs in ${dir}`);
  });
});
