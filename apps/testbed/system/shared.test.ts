import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { writePcap } from '@snf/capture';
import { buildFrame } from '@snf/packet';
import { expect, it } from 'vitest';
import { jsonLines, startService, until } from '../test/support/service.ts';
import { scratch, snf } from '../test/support/snf.ts';

/** Counts each host's packets, and each tenant's. A flow from port 1 sends a packet at each tick. */
const nf = (version: number) => `import { buildIpPacket } from '@snf/runtime';
export default {
  name: 'census',
  tickEvery: () => 200_000,
  processPacket(packet, ctx) {
    const text = new TextDecoder().decode(packet.payload);
    ctx.put('text', text);
    ctx.share('all', 'quiet');
    ctx.share(packet.srcIp, text);
  },
  processShared(text, ctx) {
    ctx.put('count', (ctx.get('count') ?? 0) + 1);
    if (text === 'hang') for (;;);
    if (ctx.key === 'all') ctx.emit({ version: ${version}, count: ctx.get('count') });
  },
  tickFlow(ctx) {
    if (ctx.get('text') === 'hang in a tick') for (globalThis.ticks = (globalThis.ticks ?? 0) + 1; globalThis.ticks === 1; );
    if (ctx.flow.srcPort === 1) ctx.send(buildIpPacket({ src: '192.0.2.7', dst: '192.0.2.8', payload: 'tick of ' + ctx.tenant }));
  },
};`;
const SOON = ['--set', 'units.hangTimeout=500ms'];
let port = 1000;

async function serve(cwd: string, ...flags: string[]) {
  const service = await startService(cwd, ['--nf', './nf.mjs', '--events', 'events.jsonl', ...flags]);
  const events = () => jsonLines(readFileSync(join(cwd, 'events.jsonl'), 'utf8'));
  return {
    ...service,
    /** Sends a packet of a new flow, and gives its event. */
    async pass(vni = 7) {
      const before = events().length;
      service.send(vni, port++);
      await until(() => expect(events()).toHaveLength(before + 1));
      return events()[before].data;
    },
    ticks: () => service.peer.heard.filter(({ bytes }) => Buffer.from(bytes).includes('tick of 7')).length,
  };
}

it('shared state outlasts a takeover, a reload, SIGTERM and SIGKILL, and a flow goes on ticking', async () => {
  const cwd = scratch({ 'nf.mjs': nf(1) });
  let service = await serve(cwd, '--state', 'state');
  service.send(7, 1);
  await until(() => expect(service.ticks()).toBeGreaterThan(0));
  expect([await service.pass(), await service.pass(8)]).toMatchObject([{ count: 2 }, { count: 1 }]);

  await service.kill(({ isLeader }) => isLeader);
  await service.logged('took over');
  const ticks = service.ticks();
  await until(() => expect(service.ticks()).toBeGreaterThan(ticks + 1));
  expect(await service.pass()).toEqual({ version: 1, count: 3 });

  writeFileSync(join(cwd, 'nf.mjs'), nf(2));
  service.child.kill('SIGHUP');
  await service.logged('reloaded');
  expect(await service.pass()).toEqual({ version: 2, count: 4 });
  expect(service.stderrSoFar()).not.toContain('shared state');

  service.child.kill('SIGTERM');
  expect((await service.done).status).toBe(0);
  service = await serve(cwd, '--state', 'state');
  const manifest = () => readFileSync(join(cwd, 'state', 'snf-state.json'), 'utf8');
  expect(await service.pass()).toMatchObject({ count: 5 });
  await until(() => expect(JSON.parse(manifest()).ingresses[0].flows).toBe(6));
  service.child.kill('SIGKILL');
  await service.done;
  service = await serve(cwd, '--state', 'state');
  expect([await service.pass(), await service.pass(8)]).toMatchObject([{ count: 6 }, { count: 2 }]);
});

it('a processShared that hangs in a service costs its packet, and no controller', async () => {
  const service = await serve(scratch({ 'nf.mjs': nf(1) }), ...SOON);
  service.send(7, 9, 'hang');
  await service.logged('census failed on packet 1: in processShared: it ran for over 500 ms');
  expect(await service.pass()).toMatchObject({ count: 1 });
  await service.replies(1);
  expect((await service.status()).counters).toMatchObject({ packets: { nfErrors: 1 }, recoveries: { controller: 0 } });
});

it.each(['inline', 'cluster', 'sim'])(
  'a processShared or tickFlow that hangs costs that call, in %s',
  async (engine) => {
    const packets = ['one', 'hang', 'hang in a tick', 'two', 'three'].map((payload, index) => ({
      frame: buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', srcPort: 100 + index, payload }),
      timeUs: 1e15 + index * 150_000,
    }));
    const cwd = scratch({ 'nf.mjs': nf(1), 'in.pcap': writePcap(packets) });
    const flags = ['--engine', engine, '--set', 'units.max=1', '--events', 'events.jsonl', '--json', ...SOON];
    const run = await snf(['run', 'in.pcap', '--nf', './nf.mjs', ...flags], { cwd });
    expect(run).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('packet 2: in processShared: it ran for over'),
    });
    expect(run.json()).toMatchObject({
      packets: { out: 4, causes: { 'census.error': 1 } },
      ticks: { fired: 5, failed: 1 },
    });
    expect(jsonLines(readFileSync(join(cwd, 'events.jsonl'), 'utf8')).map(({ data }) => data.count)).toEqual([
      1, 2, 3, 4,
    ]);
  },
);
