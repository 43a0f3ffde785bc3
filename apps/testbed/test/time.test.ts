import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writePcap } from '@snf/capture';
import { buildFrame } from '@snf/packet';
import { expect, it } from 'vitest';
import { scratch, snf } from './support/snf.ts';

const START_US = 1.7e15;
const YEAR_US = 365 * 86_400e6;
const udp = (src: string, srcPort: number, dst: string, dstPort: number) =>
  buildFrame({ src, srcPort, dst, dstPort, payload: new Uint8Array(958) });
const request = udp('10.0.0.1', 40_000, '198.51.100.1', 53);

it.each([
  ['--engine', 'sim'],
  ['--speed', '1', '--set', 'controllers=2'],
])('a packet stamped a year ahead ends no flow (%s %s)', async (...flags) => {
  const cwd = scratch({
    'snf.json': JSON.stringify({
      nf: [{ use: 'nat', inside: ['10.0.0.0/8'], public: ['203.0.113.1'], ports: '5000-5000' }],
    }),
    'in.pcap': writePcap([
      { frame: request, timeUs: START_US },
      { frame: udp('192.0.2.1', 1, '192.0.2.2', 2), timeUs: START_US + YEAR_US },
      { frame: udp('198.51.100.1', 53, '203.0.113.1', 5000), timeUs: START_US + 2000 },
    ]),
  });
  const { status, stderr } = await snf(['run', 'in.pcap', '-c', 'snf.json', '-o', 'out.pcap', ...flags], { cwd });
  expect([status, stderr.match(/packet \d+/g)]).toEqual([0, ['packet 2']]);
  const reply = udp('198.51.100.1', 53, '10.0.0.1', 40_000);
  expect(readFileSync(join(cwd, 'out.pcap')).subarray(-reply.length)).toEqual(Buffer.from(reply));
});

it('a capture that is appended to itself keeps its rate and its timestamps', async () => {
  const once = Array.from({ length: 100 }, (_, at) => ({ frame: request, timeUs: START_US + at * 100_000 }));
  const capture = writePcap([...once, ...once]);
  const cwd = scratch({
    'snf.json': JSON.stringify({ nf: [{ use: 'policer', rate: '800kbps', burst: '2KB' }] }),
    'in.pcap': capture,
  });
  const [run, inspect] = await Promise.all([
    snf(['run', 'in.pcap', '-c', 'snf.json', '-o', 'out.pcap', '--engine', 'inline'], { cwd }),
    snf(['inspect', 'in.pcap', '--json'], { cwd }),
  ]);
  expect(readFileSync(join(cwd, 'out.pcap')).equals(capture)).toBe(true);
  expect(inspect.json().durationUs).toBe(19_900_000);
  for (const { stderr } of [run, inspect]) expect(stderr).toContain('time starts again at packet 101');
});
