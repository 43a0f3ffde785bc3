import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { startService, until } from '../test/support/service.ts';
import { scratch } from '../test/support/snf.ts';

/** "slow" takes longer than a process may be silent. "hold" goes on until there is a file that says otherwise. */
const NF = `import { existsSync, writeFileSync } from 'node:fs';
const pause = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
export default {
  name: 'moody',
  processPacket(packet, ctx) {
    const text = new TextDecoder().decode(packet.payload);
    if (text === 'slow') pause(2200);
    if (text === 'hang') for (;;);
    if (text === 'hold') for (writeFileSync('holding', ''); !existsSync('go'); ) pause(5);
    ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
    packet.ttl = ctx.get('seen');
  },
};`;
const TTL_AT = 8 + 22;

async function start(...flags: string[]) {
  const cwd = scratch({ 'nf.mjs': NF });
  const service = await startService(cwd, ['--nf', './nf.mjs', ...flags]);
  return { ...service, cwd, counts: () => service.peer.heard.map(({ bytes }) => bytes[TTL_AT]) };
}

it('a unit that is busy with one packet for over 2 s is not taken for frozen', async () => {
  const service = await start();
  service.send(7, 1000, 'slow');
  await service.replies(1);
  expect((await service.status()).counters.recoveries.unit).toBe(0);
});

it('a packet that hangs costs itself, and its flow goes on with its state', async () => {
  const service = await start('--set', 'units.hangTimeout=500ms');
  for (const text of ['one', 'hang', 'two']) service.send(7, 1000, text);
  await service.replies(2);
  expect(service.counts()).toEqual([1, 2]);
  await service.logged('moody failed on packet 2: it ran for over 500 ms');
  expect((await service.status()).counters).toMatchObject({ packets: { nfErrors: 1 }, recoveries: { unit: 0 } });
});

it('while one call goes on, new flows and those that were idle there are served elsewhere', async () => {
  const service = await start('--set', 'units.hangTimeout=60s');
  service.send(7, 2000);
  await service.replies(1);
  service.send(7, 1000, 'hold');
  await until(() => expect(existsSync(join(service.cwd, 'holding'))).toBe(true));
  await until(async () => expect((await service.status()).units).toHaveLength(2));
  service.send(7, 1000);
  service.send(7, 2000);
  await service.replies(2);
  service.send(7, 3000);
  await service.replies(3);
  writeFileSync(join(service.cwd, 'go'), '');
  await service.replies(5);
  expect(service.counts()).toEqual([1, 2, 1, 1, 2]);
});
