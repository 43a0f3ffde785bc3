import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { generateWorkload, writePcap } from '@snf/capture';
import { buildFrame } from '@snf/packet';
import { describe, expect, test } from 'vitest';
import { scratch, snf } from './support/snf.ts';

const CAPTURE = Buffer.concat([...generateWorkload({ packets: 600, flows: 20 })]);
const INLINE = ['run', 'in.pcap', '--engine', 'inline'];

test('--help and --version succeed', async () => {
  expect(await snf(['run', '--help'])).toMatchObject({ status: 0, stdout: expect.stringContaining('Examples:') });
  expect((await snf(['--version'])).stdout).toMatch(/^\d+\.\d+\.\d+\n$/);
});

test.each([
  ['rnu', /Did you mean run/],
  ['run in.pcap --sped 1', /Did you mean --speed/],
  ['run in.pcap --speed 0', /--speed.*above 0/],
  ['run in.pcap --kill 5', /unit@N/],
  ['run gone.pcap', /gone.pcap: no such file/],
  ['run empty.pcap', /empty.pcap: .*empty/],
  ['run text.pcap', /text.pcap: .*not a/],
  ['run in.pcap -c gone.yaml', /gone.yaml: cannot read/],
  ['run in.pcap --set assigner=frist-fit', /did you mean "first-fit"/],
  ['run in.pcap --nf nat --set nf.nat.inside=10.0.0.0/33', /--set nf.nat.inside=\S+ nf.nat: inside: .*10.0.0.0\/33/],
  ['run in.pcap --events nowhere/e.jsonl', /--events nowhere\/e.jsonl: .*no such file/],
  ['gen --packets 5 --flows 6', /6 flows/],
])('snf %s exits 2, names the cause and writes nothing', async (line, cause) => {
  const cwd = scratch({ 'in.pcap': CAPTURE, 'empty.pcap': '', 'text.pcap': 'These are words, and not packets.\n' });
  const { status, stdout, stderr } = await snf([...line.split(' '), '-o', 'out.pcap'], { cwd });
  expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
  expect(stderr).toMatch(cause);
  expect(stderr.trimEnd().split('\n').length).toBeLessThanOrEqual(2);
  expect(existsSync(join(cwd, 'out.pcap'))).toBe(false);
});

test('gen writes the same workload to a file, a .gz and standard output', async () => {
  const cwd = scratch();
  const gen = (...args) => snf(['gen', '--packets', '0.6k', '--flows', '20', ...args], { cwd });
  expect((await gen('-o', 'a.pcap', '--json')).json()).toMatchObject({ packets: 600 });
  await gen('-o', 'a.pcap.gz');
  expect(readFileSync(join(cwd, 'a.pcap')).equals(CAPTURE)).toBe(true);
  expect(gunzipSync(readFileSync(join(cwd, 'a.pcap.gz'))).equals(CAPTURE)).toBe(true);
  expect((await gen('-o', '-')).bytes.equals(CAPTURE)).toBe(true);
});

describe('inspect', () => {
  test('counts flows and flowlets under the configured detector', async () => {
    const frame = (src, dst, srcPort, dstPort) => buildFrame({ src, dst, srcPort, dstPort, protocol: 'udp' });
    const [ask, reply] = [frame('10.0.0.1', '10.0.0.2', 1, 2), frame('10.0.0.2', '10.0.0.1', 2, 1)];
    const packets = [
      [ask, 0],
      [reply, 500],
      [ask, 1001],
      [frame('10.0.0.1', '10.0.0.2', 3, 2), 1e6],
    ];
    const input = writePcap(packets.map(([bytes, timeUs]) => ({ frame: bytes, timeUs, wireLength: 100 })));
    expect((await snf(['inspect', '-', '--json'], { input })).json()).toMatchObject({
      packets: { in: 4 },
      bytes: { in: 400 },
      flows: 2,
      flowlets: 3,
      durationUs: 1e6,
      rateBps: { mean: 3200, peak: 24_000 },
    });
    expect((await snf(['inspect', '-', '--set', 'detector=flow'], { input })).stdout).toMatch(/^Flowlets +2 /m);
  });

  test('agrees with a run', async () => {
    const cwd = scratch({ 'in.pcap': CAPTURE });
    const { packets, bytes, flows, flowlets } = (await snf([...INLINE, '--json'], { cwd })).json();
    const expected = { packets: { in: packets.in }, bytes: { in: bytes.in }, flows, flowlets };
    expect((await snf(['inspect', 'in.pcap', '--json'], { cwd })).json()).toMatchObject(expected);
  });
});

test('list shows NFs and strategies with their defaults', async () => {
  expect((await snf(['list'])).stdout).toMatch(/deadline \(default\).*\n +budget +duration +400us/);
  expect((await snf(['list', '--json'])).json().nf[0]).toMatchObject({
    name: 'nat',
    options: { inside: { list: true } },
  });
});

test('a truncated capture is processed up to the cut, and exits 2', async () => {
  const cwd = scratch({ 'in.pcap': CAPTURE.subarray(0, -5) });
  const run = await snf(['run', 'in.pcap', '-o', 'out.pcap', '--json'], { cwd });
  expect(run).toMatchObject({ status: 2, stderr: expect.stringMatching(/in.pcap: .*truncated/) });
  expect(run.json().packets).toMatchObject({ in: 599, out: 599 });
  expect((await snf(['inspect', 'out.pcap', '--json'], { cwd })).json().packets.in).toBe(599);
  expect((await snf(['inspect', 'in.pcap'], { cwd })).status).toBe(2);
});
