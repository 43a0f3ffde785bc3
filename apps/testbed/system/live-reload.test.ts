import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { IS_LINUX } from '../test/support/platform.ts';
import { jsonLines, startService, until } from '../test/support/service.ts';
import { scratch } from '../test/support/snf.ts';

const COUNTER = `export default { name: 'counter', processPacket(packet, ctx) {
  ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
  ctx.emit({ seen: ctx.get('seen'), port: ctx.flow.srcPort });
} };`;

/** Each `setup` leaves a file and waits for the test to delete it. It then takes too long to be run in a leader. */
const heavy = (members) => `import { existsSync, writeFileSync } from 'node:fs';
import { rewrite } from 'snf/runtime';
const sleep = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
export default { name: 'heavy', ${members}
  setup() {
    const file = 'loading-' + Math.random();
    writeFileSync(file, '');
    while (existsSync(file)) sleep(5);
    sleep(150);
    return new (class { port = () => 7777; })();
  },
  processPacket: (packet, ctx) => rewrite(packet, ctx),
};`;

async function start(files, chain) {
  const cwd = scratch({ 'counter.js': COUNTER, 'snf.yaml': `nf: ${chain}`, ...files });
  const service = await startService(cwd, ['-c', 'snf.yaml', '--events', 'events.jsonl', '--usage', 'usage.jsonl']);
  const linesOf = (file) => jsonLines(readFileSync(join(cwd, file), 'utf8'));
  let sent = 0;
  return {
    ...service,
    cwd,
    linesOf,
    hangUp(next) {
      writeFileSync(join(cwd, 'snf.yaml'), `nf: ${next}`);
      service.child.kill('SIGHUP');
    },
    /** The number of the packet, once it is back. */
    async pass(srcPort) {
      service.send(1, srcPort);
      await service.replies(++sent);
      return sent;
    },
    eventsOf: (number) =>
      until(() => {
        const events = linesOf('events.jsonl').filter(({ packet }) => packet === number);
        expect(events).not.toEqual([]);
        return Object.fromEntries(events.map(({ nf, data }) => [nf, data]));
      }),
  };
}

test.runIf(IS_LINUX)('a reload adds, moves and removes NFs, and the books follow their names', async () => {
  const [a, b] = ['a', 'b'].map((name) => `{ use: counter.js, as: ${name} }`);
  const nat = '{ use: nat, ports: 2000-2999 }';
  const service = await start(
    {
      'bad.js': `export default { name: 'bad', processPacket() {}, setup() { if (process.argv[2] === 'snf-unit') throw new Error('not here'); } };`,
    },
    `[${nat}, ${a}]`,
  );
  const next = async () => service.eventsOf(await service.pass(1000));
  await service.pass(1001);
  const { port } = (await next()).a;

  service.hangUp(`[${b}, ${nat}, ${a}]`);
  await service.logged('reloaded');
  expect(await next()).toEqual({ b: { seen: 1, port: 1000 }, a: { seen: 2, port } });
  service.hangUp('[bad.js]');
  expect((await service.logged('reload failed')).cause).toContain('not here');
  service.hangUp(`[${nat}, ${b}]`);
  await service.logged('reloaded', 2);
  await service.kill(({ isLeader }) => isLeader);
  await service.logged('took over');
  await service.pass(1000);
  await until(() => expect(service.linesOf('events.jsonl').at(-1)).toMatchObject({ nf: 'b', data: { seen: 2, port } }));

  const { nfs, counters } = await service.status();
  expect(nfs).toEqual(['nat', 'b']);
  expect(counters.usage.map(({ nf, packets }) => `${nf} ${packets}`)).toEqual(['nat 4', 'b 2', 'a 3']);
  service.child.kill('SIGTERM');
  expect((await service.done).status).toBe(0);
  const billed = { nat: 0, a: 0, b: 0 };
  for (const { nf, packets } of service.linesOf('usage.jsonl')) billed[nf] += packets;
  expect(billed).toEqual({ nat: 4, a: 3, b: 2 });
});

test.runIf(IS_LINUX).each([
  ['that only inspects', '', 1001],
  ['that translates', 'translate: (key, _, config) => ({ ...key, srcPort: config.port() }),', 7777],
])('packets pass and the service answers during every setup of an NF %s', async (_, members, port) => {
  const service = await start({ 'heavy.js': heavy(members) }, 'counter.js');
  service.hangUp('[heavy.js, counter.js]');
  let setups = 0;
  await until(async () => {
    const files = readdirSync(service.cwd).filter((name) => name.startsWith('loading-'));
    await service.pass(1000);
    const { reloads } = await service.status();
    for (const file of files) rmSync(join(service.cwd, file));
    setups += files.length;
    expect(reloads).toEqual({ done: 1, failed: 0 });
  });
  expect(setups).toBeGreaterThan(1);
  const last = await service.pass(1000);
  expect(await service.eventsOf(last)).toEqual({ counter: { seen: last, port: 1000 } });
  expect(await service.eventsOf(await service.pass(1001))).toEqual({ counter: { seen: 1, port } });
});
