import { existsSync, mkdirSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { deferred, hosting, scratch, until } from './support/hosting.ts';

const QUICK = { sleepAfterMs: 20 };

test('deploying again reloads, and a failed deploy leaves the old version, awake, asleep and on disk', async () => {
  const site = await hosting();
  await site.deploy('guard', '7');
  await site.deploy('guard', '7', 'v2');
  await expect(site.deploy('guard', '7', 'bad3')).rejects.toThrow('own error of bad3');
  expect(site.instances).toMatchObject([{ text: 'v2', cause: undefined }]);
  expect(await site.stop()).toBe(true);
  expect(site.instances[0].cause).toBe('slept');

  const again = await hosting(site.dir);
  await expect(again.deploy('guard', '7', 'bad4')).rejects.toThrow('own error of bad4');
  expect(await again.statusOf('guard')).toMatchObject({ state: 'asleep', revision: 2 });
  again.routes[7].packet();
  await again.reaches('guard', 'running');
  expect(again.instances.at(-1).text).toBe('v2');
  expect(readdirSync(again.folder.folderOf('guard').path).join()).toBe('function.json,log.jsonl,package-2.json,state');
});

test('a failed first deploy leaves nothing, and frees its tenant', async () => {
  const site = await hosting();
  await expect(site.deploy('guard', '7', 'bad')).rejects.toThrow('own error');
  expect(readdirSync(join(site.dir, 'functions'))).toEqual([]);
  await site.deploy('other', '7');
});

test('new limits start the function anew from saved flows, and outlast later deploys', async () => {
  const site = await hosting();
  await site.deploy('guard', '7');
  await site.deploy('guard', '7', 'v2', { units: 5 });
  await site.deploy('guard', '7', 'v3');
  expect(site.instances).toMatchObject([{ cause: 'slept' }, { text: 'v3', options: { limits: { units: 5 } } }]);
  await expect(site.deploy('guard', '7', 'v4', { units: 0 })).rejects.toThrow('whole number above 0');
});

test('a tenant has one function and a function one tenant, however they are spelled or timed', async () => {
  const site = await hosting();
  const results = await Promise.allSettled([site.deploy('a', '7'), site.deploy('b', '007'), site.deploy('a', '8')]);
  expect(results.map((result) => result.reason?.message)).toEqual([
    undefined,
    expect.stringContaining('tenant 7 already has the function a'),
    expect.stringContaining('a belongs to tenant 7'),
  ]);
  await site.deploy('c', 'vpce-00000000000000ABC');
  await expect(site.deploy('d', 'vpce-abc')).rejects.toThrow('tenant vpce-00000000000000abc already');
  for (const name of ['', '..', '../a', 'a/b', '-a', 'a b', 'a\n', 'a'.repeat(64), undefined])
    await expect(site.deploy(name, '9')).rejects.toThrow('cannot name a function');
  for (const tenant of ['', '-1', '7.0', '0x7', '1e1', ' 9', '9\n', '16777216', 'vpce-', 'vpce-10000000000000000', 9])
    await expect(site.deploy('e', tenant)).rejects.toThrow('is not a tenant');
});

test('a packet that comes while a function falls asleep wakes it again', async () => {
  const site = await hosting(undefined, QUICK);
  const sleep = deferred();
  site.delays.sleep = sleep.promise;
  await site.deploy('guard', '7');
  await site.reaches('guard', 'stopping');
  site.routes[7].packet();
  sleep.resolve();
  await until(() => expect(site.routes[7].counts.packetsIn).toBe(1));
  await site.reaches('guard', 'asleep');
  expect(site.instances).toMatchObject([{ cause: 'slept' }, { cause: 'slept' }]);
  expect(readdirSync(join(site.dir, 'tmp'))).toEqual([]);
});

test('the bill holds every packet and all the time of an instance that had one, and nothing else', async () => {
  const site = await hosting();
  await Promise.all([site.deploy('busy', '7'), site.deploy('idle', '8')]);
  for (const instance of site.instances) instance.usedUs = 500.5;
  site.routes[7].packet();
  site.instances.find(({ options }) => options.name === 'busy').end('crashed');
  await until(() => expect(site.instances).toHaveLength(3));
  await site.reaches('busy', 'running');
  site.routes[7].packet();
  site.routes[7].packet();
  site.instances[2].usedUs = 70;
  await site.stop();
  expect(site.usage()).toMatchObject([
    { version: 1, tenant: '7', nf: 'busy', packets: 1, bytes: 100, busyUs: 500 },
    { version: 1, tenant: '7', nf: 'busy', packets: 2, bytes: 200, busyUs: 70 },
  ]);
});

test('crashes back off, packets do not shorten that, and a deploy does', async () => {
  const site = await hosting();
  await site.deploy('guard', '7');
  site.instances[0].end('out of memory');
  await until(() => expect(site.instances).toHaveLength(2));
  await site.reaches('guard', 'running');
  site.instances[1].end('out of memory');
  await until(() => expect(site.lines.flatMap(({ backoffMs }) => backoffMs ?? [])).toEqual([100, 200]));
  site.routes[7].packet();
  await site.deploy('guard', '7', 'v2');
  expect(await site.statusOf('guard')).toMatchObject({ state: 'running', cause: null, crashes: 2 });
  expect(site.instances.at(-1).text).toBe('v2');
  expect(site.routes[7].counts.packetsIn).toBe(1);
});

test('only so many wake at once, and a drain starts none of those that wait', async () => {
  const first = await hosting();
  const tenants = ['1', '2', '3', '4'];
  await Promise.all(tenants.map((tenant) => first.deploy(`f${tenant}`, tenant)));
  await first.stop();
  const site = await hosting(first.dir);
  const start = deferred();
  site.delays.start = start.promise;
  for (const tenant of tenants) site.routes[tenant].packet();
  await until(() => expect(site.instances).toHaveLength(2));
  const stopped = site.stop();
  await expect(site.deploy('late', '5')).rejects.toThrow('draining');
  start.resolve();
  expect(await stopped).toBe(true);
  expect(site.instances).toMatchObject([{ cause: 'slept' }, { cause: 'slept' }]);
});

test('an undeploy waits for a deploy, removes the state, and follows no link in it', async () => {
  const site = await hosting();
  const outside = scratch();
  writeFileSync(join(outside, 'kept'), '');
  await site.deploy('guard', '7');
  const { stateFolder } = site.instances[0].options;
  symlinkSync(outside, join(stateFolder, 'link'), 'junction');
  mkdirSync(join(stateFolder, 'closed'), { mode: 0 });
  await Promise.all([site.deploy('guard', '7', 'v2'), site.platform.undeploy('guard'), site.deploy('guard', '8')]);
  expect(site.instances).toMatchObject([{ text: 'v2', cause: 'killed' }, { cause: undefined }]);
  expect(readdirSync(stateFolder)).toEqual([]);
  expect(existsSync(join(outside, 'kept'))).toBe(true);
  await expect(site.platform.undeploy('none')).rejects.toThrow('no function is named none');
});

test('logs give what is kept and then what comes, and a function cannot speak as the platform', async () => {
  const site = await hosting();
  await site.deploy('guard', '7');
  const { log, events } = site.instances[0].options;
  log({ level: 'info', msg: 'before', source: 'platform' });
  let text = '';
  const followed = (async () => {
    for await (const piece of site.platform.logs('guard', true)) text += piece;
  })();
  await until(() => expect(text).toContain('before'));
  events('{"n":1}\n1,"source":"platform"\n');
  await site.platform.undeploy('guard');
  await followed;
  const lines = text.trimEnd().split('\n');
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([
    { source: 'platform', msg: 'deployed' },
    { source: 'function', msg: 'before' },
    { source: 'function', event: { n: 1 } },
  ]);
});
