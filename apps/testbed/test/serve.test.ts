import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { udpPeer } from '../../../packages/ports/test/support/tunnel.ts';
import { IS_LINUX } from './support/platform.ts';
import { jsonLines, startService, until } from './support/service.ts';
import { scratch, snf } from './support/snf.ts';

/** The payload "crash" kills the first unit that sees it, so that there surely is a replay. */
const COUNTER = `import { existsSync, writeFileSync } from 'node:fs';
import { version } from './version.ts';
export default {
  name: 'counter',
  options: { tag: { type: 'string', default: 'plain' } },
  setup: (options) => options,
  processPacket(packet, ctx) {
    const text = new TextDecoder().decode(packet.payload);
    if (text === 'crash' && !existsSync('crashed')) {
      writeFileSync('crashed', '');
      process.kill(process.pid, 'SIGKILL');
    }
    ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
    ctx.emit({ seen: ctx.get('seen'), version, tag: ctx.config.tag });
    return text === 'drop' ? 'drop' : 'forward';
  },
};`;

const project = (config = 'nf: counter.ts') =>
  scratch({ 'counter.ts': COUNTER, 'version.ts': 'export const version = 1;', 'snf.yaml': config });
const linesOf = (cwd, file) => jsonLines(readFileSync(join(cwd, file), 'utf8'));

function isAlive(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

async function listening() {
  const server = createServer((_, response) => response.end('hello'));
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { server, address: `127.0.0.1:${server.address().port}` };
}

test.runIf(IS_LINUX)('a service shows its work, bills each tenant once for each packet, and drains', async () => {
  const cwd = project(`nf: [{ use: counter.ts, as: 'say "hi"' }]`);
  const service = await startService(cwd, ['-c', 'snf.yaml', '--usage', 'usage.jsonl', '--json']);
  expect([(await service.get('/healthz')).status, (await service.get('/readyz')).status]).toEqual([200, 200]);
  expect((await service.get('/other')).status).toBe(404);

  for (let index = 0; index < 20; index++) service.send(7, 1000);
  const [dropBytes, crashBytes, bytes] = [
    service.send(8, 1000, 'drop'),
    service.send(8, 1001, 'crash'),
    service.send(8, 1001),
  ];
  service.peer.socket.send('junk', service.peer.port, '127.0.0.1');
  await service.replies(22);
  expect(existsSync(join(cwd, 'crashed'))).toBe(true);

  await until(async () =>
    expect((await (await service.get('/metrics')).text()).split('\n')).toEqual(
      expect.arrayContaining([
        'snf_packets_in_total 23',
        'snf_packets_out_total 22',
        'snf_packets_dropped_total 1',
        'snf_discards_total{cause="malformed"} 1',
        'snf_recoveries_total{role="unit"} 1',
        'snf_nf_packets_total{nf="say \\"hi\\""} 23',
        'snf_live_flows 3',
      ]),
    ),
  );
  const shown = await snf(['status', '--admin', service.admin]);
  expect(shown.stdout).toMatch(
    /23 in, 22 out, 1 dropped.*Units\n.*bps.*Largest flows\n[^\n]*\n +7 +udp +10.0.0.1:1000 +192.0.2.1:53 +20 /s,
  );
  const { processes } = (await snf(['status', '--admin', service.admin, '--json'])).json();

  service.child.kill('SIGTERM');
  const end = await service.done;
  expect(end.status).toBe(0);
  expect(end.json()).toMatchObject({ packets: { in: 23, out: 22, lost: 0 }, recoveries: [{ role: 'unit' }] });
  expect(processes.length).toBeGreaterThan(2);
  expect(processes.filter(({ place }) => isAlive(Number(place)))).toEqual([]);
  const billed = (tenant, field) =>
    linesOf(cwd, 'usage.jsonl').reduce((sum, line) => sum + (line.tenant === tenant ? line[field] : 0), 0);
  expect([billed('7', 'packets'), billed('7', 'bytes')]).toEqual([20, 20 * bytes]);
  expect([billed('8', 'packets'), billed('8', 'bytes')]).toEqual([3, dropBytes + crashBytes + bytes]);
});

test.runIf(IS_LINUX)(
  'a reload keeps state and runs new code; a bad one changes nothing, also on later units',
  async () => {
    const cwd = project();
    const service = await startService(cwd, ['-c', 'snf.yaml', '--events', 'events.jsonl']);
    let sent = 0;
    async function nextEvent() {
      service.send(1, 1000);
      sent++;
      await until(() => expect(linesOf(cwd, 'events.jsonl')).toHaveLength(sent));
      return linesOf(cwd, 'events.jsonl').at(-1).data;
    }
    function reloadWith(files, message, count = 1) {
      for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), text);
      service.child.kill('SIGHUP');
      return service.logged(message, count);
    }

    expect(await nextEvent()).toEqual({ seen: 1, version: 1, tag: 'plain' });
    const config = 'nf: [{ use: counter.ts, tag: new }]\nseed: 2';
    await reloadWith({ 'version.ts': 'export const version = 2;', 'snf.yaml': config }, 'reloaded');
    expect(await nextEvent()).toEqual({ seen: 2, version: 2, tag: 'new' });
    expect((await service.logged('a reload changes only NFs')).settings).toEqual(['seed']);

    const bad = { 'version.ts': 'export const version = 3;', 'snf.yaml': 'nf: [counter.ts, { use: nat, ports: 9-1 }]' };
    expect((await reloadWith(bad, 'reload failed')).cause).toMatch(/snf.yaml:1.*nf.nat: ports/);
    expect((await reloadWith({ 'version.ts': 'export const = ;' }, 'reload failed', 2)).cause).toContain(
      'version.ts:1',
    );
    expect(await nextEvent()).toEqual({ seen: 3, version: 2, tag: 'new' });

    expect((await service.status()).reloads).toEqual({ done: 1, failed: 2 });
    await service.kill(({ role }) => role === 'unit');
    expect(await nextEvent()).toEqual({ seen: 4, version: 2, tag: 'new' });
    service.child.kill('SIGINT');
    expect((await service.done).status).toBe(0);
  },
);

test.runIf(IS_LINUX)('the drain finishes the packets in flight and ends the flows', async () => {
  const source = `const { existsSync, writeFileSync } = require('node:fs');
    module.exports = { name: 'slow', endFlow: (ctx) => ctx.emit('ended'), processPacket() {
      writeFileSync('begun', '');
      while (!existsSync('go'));
      return 'forward';
    } };`;
  const cwd = scratch({ 'slow.js': source });
  const service = await startService(cwd, ['--nf', 'slow.js', '--events', '-']);
  service.send(1, 1000);
  await until(() => expect(existsSync(join(cwd, 'begun'))).toBe(true));
  service.child.kill('SIGTERM');
  await service.logged('draining');
  expect((await service.get('/readyz')).status).toBe(503);
  writeFileSync(join(cwd, 'go'), '');
  const end = await service.done;
  await service.replies(1);
  expect(end.status).toBe(0);
  expect(jsonLines(end.stdout)).toMatchObject([{ nf: 'slow', data: 'ended' }]);
});

test('a start that cannot work prints one plain line and exits with 2', async () => {
  const [{ address }, taken] = [await listening(), await udpPeer('127.0.0.1')];
  const tunnel = [`127.0.0.1:${taken.port}`, '--peer', '127.0.0.2'];
  const cases = [
    [['--vxlan', ...tunnel], /in use/],
    [['--vxlan', ...tunnel, '--admin', address], /--admin .*: the port is in use/],
    [['--geneve', ...tunnel, '--gwlb', '--nf', 'nat'], /--gwlb: nat translates/],
    [['--vxlan', ...tunnel, '--usage', 'no/folder'], /--usage no\/folder: cannot write there/],
  ];
  for (const [args, message] of cases) {
    const { status, stderr } = await snf(['serve', '--admin', '127.0.0.1:0', ...args], { cwd: scratch() });
    expect(stderr).toMatch(message);
    expect({ status, stderr }).toEqual({ status: 2, stderr: expect.stringMatching(/^snf: [^\n]*\n$/) });
  }
});

test('snf status says so when something else answers, or nothing does', async () => {
  const { server, address } = await listening();
  const failure = (cause) => ({ status: 1, stderr: expect.stringContaining(cause) });
  expect(await snf(['status', '--admin', address])).toMatchObject(failure('gives no status'));
  await once(server.close(), 'close');
  expect(await snf(['status', '--admin', address])).toMatchObject(failure(`no service at ${address}: nothing listens`));
});
