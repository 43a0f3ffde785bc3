import { buildFrame } from '@snf/packet';
import { expect, test } from 'vitest';
import { scratch, snf } from './support/snf.ts';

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
  expect(stdout).toMatch(/^Different state at packet 2\n.*udp 10.0.0.1:1 > 192.0.2.1:2\n.*state outside ctx/s);
});

test.each([
  ["throw new Error('boom');", '', 'x failed on packet 1: boom'],
  ['', 'translate: (key) => ({ ...key, dstPort: 1 + Math.floor(Math.random() * 9) }),', 'must be pure'],
])('an NF error exits 1', async (body, members, message) => {
  const run = await check(body, { members });
  expect([run.status, run.json().same]).toEqual([1, false]);
  expect(run.stderr).toContain(message);
});

test('no chain is bad usage', async () => {
  const run = await snf(['check'], { cwd: scratch() });
  expect([run.status, run.stderr]).toEqual([2, expect.stringContaining('no NF to check')]);
});
