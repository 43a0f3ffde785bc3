import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { IS_LINUX } from '../test/support/platform.ts';
import { startService, until } from '../test/support/service.ts';
import { scratch } from '../test/support/snf.ts';

const FRAGILE = `const { existsSync } = require('node:fs');
module.exports = {
  name: 'fragile',
  setup() {
    if (existsSync('broken')) throw new Error('the database is away');
  },
  processPacket(_, ctx) {
    ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
    return 'forward';
  },
};`;

const SHARING = `module.exports = {
  name: 'sharing',
  processPacket: (_, ctx) => ctx.share('all'),
  processShared: (_, ctx) => ctx.put('seen', (ctx.get('seen') ?? 0) + 1),
};`;

/** A service that has passed a packet of each of 20 flows. Its spare and its standby may still be starting. */
async function start(nf = FRAGILE) {
  const cwd = scratch({ 'nf.js': nf });
  const service = await startService(cwd, ['--nf', 'nf.js', '--json', '--set', 'units.max=2']);
  for (let flow = 0; flow < 20; flow++) service.send(1, 1000 + flow);
  await service.replies(20);
  const readyz = (answer) =>
    until(async () => {
      const response = await service.get('/readyz');
      expect(`${response.status} ${await response.text()}`).toBe(`${answer}\n`);
    });
  const stop = () => {
    service.child.kill('SIGTERM');
    return service.done;
  };
  return { ...service, broken: join(cwd, 'broken'), readyz, stop };
}

it.runIf(IS_LINUX)('serves while no spare or standby can start, and outlives a time with no unit', async () => {
  const service = await start();
  writeFileSync(service.broken, '');
  const isIdle = ({ id, role, isLeader }, units) =>
    role === 'controller' ? !isLeader : role === 'unit' && !units.some((unit) => unit.id === id);
  await service.kill(isIdle);
  for (const role of ['unit', 'controller'])
    expect((await service.logged(`a ${role} failed to start`, 2)).cause).toContain('the database is away');
  service.send(1, 1000);
  await service.replies(21);
  await service.readyz('200 ready');

  await service.kill(({ id }, units) => units.some((unit) => unit.id === id));
  expect((await service.logged('packets do not pass')).cause).toBe('no unit');
  await service.readyz('503 no unit');
  service.send(1, 1000);
  rmSync(service.broken);
  await service.replies(22);
  await service.readyz('200 ready');
  await service.logged('recovered');
  const end = await service.stop();
  expect([end.status, end.json().flowsReset]).toEqual([0, 0]);
  expect(end.json().failedStarts.unit).toBeGreaterThan(1);
});

it.runIf(IS_LINUX).each([
  ['its logger', ({ role }) => role === 'unit' || role === 'logger'],
  ['its logger and the leader', ({ role, isLeader }) => role === 'unit' || role === 'logger' || isLeader],
])('tells of the flows that are reset when a unit dies with %s', async (_, picks) => {
  const service = await start();
  await service.kill(picks);
  expect((await service.logged('flows lost their state')).flowsReset).toBe(20);
  const end = await service.stop();
  expect([end.status, end.json().flowsReset]).toEqual([1, 20]);
});

it.runIf(IS_LINUX).each([
  ['alone', 0, ({ isLeader }) => isLeader],
  ['with every logger', 1, ({ role, isLeader }) => role === 'logger' || isLeader],
])('when the leader dies %s, counts %i losses of the shared state', async (_, losses, picks) => {
  const service = await start(SHARING);
  await service.kill(picks);
  await service.logged('took over');
  expect(await (await service.get('/metrics')).text()).toContain(`snf_shared_resets_total ${losses}\n`);
  const end = await service.stop();
  expect([end.status, end.json().sharedResets]).toEqual([losses, losses]);
  expect(end.stderr.includes('the shared state was lost')).toBe(losses > 0);
});

it.runIf(IS_LINUX)('counts the packets that a drain gives up, admitted or not', async () => {
  const service = await start();
  writeFileSync(service.broken, '');
  await service.kill(({ role }) => role === 'unit');
  await service.logged('a unit failed to start');
  for (let flow = 0; flow < 50; flow++) service.send(1, 1000 + flow);
  await service.readyz('503 no unit');
  const end = await service.stop();
  expect(end.status).toBe(1);
  expect(end.json().packets).toMatchObject({ in: 70, out: 20, lost: 50, causes: { drainTimeout: 50 } });
  expect(end.stderr).toContain('packets were lost');
});
