import { buildFrame } from '@snf/packet';
import { expect, test } from 'vitest';
import { MANUAL_NFS } from '../test/support/manual-nfs.ts';
import { scratch, snf } from '../test/support/snf.ts';

/** One flow of six packets, as a pcap file. */
function oneFlow() {
  const frame = buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', srcPort: 1, dstPort: 2 });
  const words = (...values) => new Uint8Array(Uint32Array.from(values).buffer);
  const records = [1, 2, 3, 4, 5, 6].flatMap((second) => [words(second, 0, frame.length, frame.length), frame]);
  return Buffer.concat([words(0xa1b2c3d4, 0x40002, 0, 0, 65535, 1), ...records]);
}

function check(body, { top = '', members = '', flags = ['--json'] } = {}) {
  const cwd = scratch({
    'nf.mjs': `${top}\nexport default { name: 'x', ${members} processPacket(packet, ctx) { ${body} } };`,
    'shared.mjs': 'export const shared = { n: 0 };',
  });
  return snf(['check', '-', '--nf', './nf.mjs', ...flags], { cwd, input: oneFlow() });
}

test('an NF that keeps to ctx is the same, though it logs the time', async () => {
  const run = await check("console.log(Date.now()); ctx.put('n', (ctx.get('n') ?? 0) + ctx.random());");
  expect(run.json()).toMatchObject({ same: true, packets: { in: 6 }, moves: 5, difference: null });
  expect(run.status).toBe(0);
});

test.each([
  [
    'a module variable',
    "if (++n > 3) return 'drop';",
    { top: 'let n = 0;' },
    { packet: 4, what: 'verdict', cause: 'hidden-state' },
  ],
  [
    'an import',
    'packet.ttl = ++shared.n;',
    { top: "import { shared } from './shared.mjs';" },
    { packet: 2, what: 'bytes', expected: 'ttl 2', actual: 'ttl 1' },
  ],
  [
    'a global',
    "ctx.put('n', (globalThis.n = (globalThis.n ?? 0) + 1));",
    {},
    { packet: 2, what: 'state', expected: 'x: n = 2', cause: 'hidden-state' },
  ],
  [
    'the config',
    'ctx.config.n++;',
    { members: 'setup: () => ({ n: 0 }), endFlow: (ctx) => ctx.emit(ctx.config),' },
    { in: 'endFlow', what: 'events' },
  ],
  [
    'a reply',
    'ctx.reply({ ttl: ++n });',
    { top: 'let n = 0;' },
    { what: 'sent', expected: 'sent packet 1: ttl 2', actual: 'sent packet 1: ttl 1' },
  ],
  [
    'a resized packet',
    'packet.setPayload(new Uint8Array(++n));',
    { top: 'let n = 0;' },
    { what: 'bytes', expected: 'payloadLength 2' },
  ],
  [
    'a share',
    "ctx.share('k', ++n);",
    { top: 'let n = 0;', members: 'processShared() {},' },
    { what: 'shares', expected: "x: share('k', 2)" },
  ],
  [
    'a module variable in processShared',
    "ctx.share('k', 1);",
    { top: 'let n = 0;', members: "processShared: (_, ctx) => ctx.put('n', ++n)," },
    { packet: 2, in: 'processShared', what: 'shared', expected: "x, key 'k': n = 2", cause: 'hidden-state' },
  ],
  [
    'one that processShared has from processPacket',
    "ttl = packet.ttl; ctx.share('k', 1);",
    { top: 'let ttl = 0;', members: "processShared: () => (ttl > 0 ? 'drop' : 'forward')," },
    { packet: 1, in: 'processShared', what: 'verdict', expected: 'drop' },
  ],
  [
    'a module variable in tickFlow',
    '',
    { top: 'let n = 0;', members: "tickEvery: () => 4e5, tickFlow: (ctx) => ctx.put('n', ++n)," },
    { packet: 1, in: 'tickFlow', what: 'state', expected: 'x: n = 2' },
  ],
  ['Math.random', 'ctx.emit(Math.random());', {}, { packet: 1, what: 'events', cause: 'random' }],
  ['a coarse clock', 'ctx.emit(new Date().getFullYear());', {}, { packet: 1, cause: 'clock' }],
  ['a draw on loading', 'ctx.emit(salt);', { top: 'const salt = Math.random();' }, { packet: 1, cause: 'chance' }],
])('finds %s', async (_name, body, options, difference) => {
  const run = await check(body, options);
  expect(run.json()).toMatchObject({ same: false, difference });
  expect(run.status).toBe(1);
});

test('tells people the packet, the flow and the cause', async () => {
  const { stdout } = await check("ctx.put('n', ++n);", { top: 'let n = 0;', flags: [] });
  expect(stdout).toMatch(
    /^Different state at packet 2\n.*udp 10.0.0.1:1 > 192.0.2.1:2\n.*state outside ctx.*ctx.share/s,
  );
});

test('an NF that sends, resizes, ticks and shares through ctx is the same on generated traffic', async () => {
  const cwd = scratch({
    'nf.mjs': `const count = (ctx) => (ctx.put('n', (ctx.get('n') ?? 0) + 1), ctx.get('n'));
      export default {
        name: 'x',
        tickEvery: () => 30e6,
        sharedTimeout: () => 1e6,
        processPacket(packet, ctx) {
          ctx.reply({ payload: String(count(ctx)) });
          packet.setPayload(new Uint8Array(ctx.get('n') % 50));
          for (const key of [packet.srcIp, 'all', packet.srcIp]) ctx.share(key, 1);
          if (ctx.random() < 0.1) return 'reject';
        },
        tickFlow: (ctx) => ctx.share('all', count(ctx)),
        processShared: (_, ctx) => (count(ctx) % 3 ? 'forward' : 'drop'),
      };`,
  });
  const found = (await snf(['check', '--nf', './nf.mjs', '--json', '--set', 'shared.maxKeys=5'], { cwd })).json();
  expect([found.same, found.ticks > 100]).toEqual([true, true]);
});

test('finds a packet that leaves with a wrong checksum', async () => {
  const run = await check('const ip = packet.ipPacket.slice(); ip[8]--; packet.replace(ip);');
  expect([run.status, run.json().badChecksum]).toEqual([1, { packet: 1, flow: 'udp 10.0.0.1:1 > 192.0.2.1:2' }]);
});

test.each([
  ["throw new Error('boom');", '', 'x failed on packet 1: boom'],
  ['', 'translate: (key) => ({ ...key, dstPort: 1 + Math.floor(Math.random() * 9) }),', 'must be pure'],
])('an NF error exits 1', async (body, members, message) => {
  const run = await check(body, { members });
  expect([run.status, run.json().same]).toEqual([1, false]);
  expect(run.stderr).toContain(message);
});

test("the manual's NFs are the same", async () => {
  const names = Object.keys(MANUAL_NFS);
  expect(names).toContain('host-quota.ts');
  // It passes nothing on.
  const chain = [...names.filter((name) => name !== 'echo.ts'), 'echo.ts'].map((name) => `./${name}`);
  const run = await snf(['check', '--nf', chain.join()], { cwd: scratch(MANUAL_NFS) });
  expect([run.stdout, run.stderr]).toEqual([expect.stringMatching(/^Same result/), '']);
});

test('no chain is bad usage', async () => {
  const run = await snf(['check'], { cwd: scratch() });
  expect([run.status, run.stderr]).toEqual([2, expect.stringContaining('no NF to check')]);
});
