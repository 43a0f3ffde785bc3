import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratch, snf } from '../apps/testbed/test/support/snf.ts';

const example = (name) => join(import.meta.dirname, name);
const NFS = readdirSync(import.meta.dirname).filter((name) => /(?<!\.test|-assigner)\.ts$/.test(name));
let capture: Promise<Buffer> | undefined;

async function run(nf, ...flags) {
  capture ??= snf(['gen', '-o', '-', '--packets', '3000', '--flows', '100']).then(({ bytes }) => bytes);
  const [cwd, input] = [scratch(), await capture];
  const outputs = ['-o', 'out.pcap', '--events', 'events', '--json'];
  const result = await snf(['run', '-', '--nf', example(nf), '--engine', 'inline', ...outputs, ...flags], {
    cwd,
    input,
  });
  expect([result.status, result.stderr]).toEqual([0, '']);
  const lines = readFileSync(join(cwd, 'events'), 'utf8').split('\n').slice(0, -1);
  const output = readFileSync(join(cwd, 'out.pcap'));
  return { ...result.json(), input, output, events: lines.map((line) => JSON.parse(line).data) };
}

test.each(NFS)('%s passes snf check', async (nf) => {
  const sets = nf === 'lookup.ts' ? ['--set', 'nf.lookup.wait=0'] : [];
  expect((await snf(['check', '--nf', example(nf), ...sets, '--json'])).json()).toMatchObject({ same: true });
});

test('flow-log accounts for every packet, and first-ten cuts the flows that it shows to be long', async () => {
  const { events: flows } = await run('flow-log.ts');
  expect(flows.reduce((sum, flow) => sum + flow.packets, 0)).toBe(3000);
  const { packets, events } = await run('first-ten.ts');
  expect(packets.out).toBe(flows.reduce((sum, flow) => sum + Math.min(10, flow.packets), 0));
  expect(events).toHaveLength(flows.filter((flow) => flow.packets > 10).length);
});

test('sample keeps some flows and drops others', async () => {
  const { packets } = await run('sample.ts', '--set', 'nf.sample.share=0.5');
  expect(Math.min(packets.out, packets.dropped)).toBeGreaterThan(0);
});

test('redirect writes the address of its server', async () => {
  const { input, output } = await run(
    'redirect.ts',
    '--set',
    'nf.redirect.port=443',
    '--set',
    'nf.redirect.to=9.8.7.6',
  );
  const server = Buffer.from([9, 8, 7, 6]);
  expect([input.includes(server), output.includes(server)]).toEqual([false, true]);
});

test('the sticky assigner spreads the work and leaves the output as it is', async () => {
  const flags = ['--set', `assigner=${example('sticky-assigner.ts')}`, '--set', 'units.capacity=100Mbps'];
  const spread = await run('first-ten.ts', '--engine', 'sim', ...flags);
  expect(spread.units.peak).toBeGreaterThan(1);
  expect(spread.output.equals((await run('first-ten.ts')).output)).toBe(true);
});
