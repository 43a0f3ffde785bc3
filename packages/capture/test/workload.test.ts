import { checksumsAreValid } from '@snf/packet';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { CaptureError, generateWorkload } from '../src/index.ts';
import { join, readIndependently } from './files.ts';
import { traffic } from './traffic.ts';

const share = (items, test) => items.filter(test).length / items.length;
const gapsOf = (packets) => packets.slice(1).map(({ timeUs }, index) => timeUs - packets[index].timeUs);

it('has exactly the packets and flows asked for, valid and in time order', () => {
  const options = fc.record({
    flows: fc.integer({ min: 1, max: 60 }),
    spare: fc.oneof(fc.nat(3), fc.nat(800)),
    rateBps: fc.constantFrom(1e4, 1e7, 1e9, 1e11),
    sizeBytes: fc.option(fc.oneof(fc.integer({ min: 54, max: 200 }), fc.constant(9000)), { nil: undefined }),
    seed: fc.maxSafeInteger(),
    pattern: fc.constantFrom('bursty', 'uniform'),
    shape: fc.constantFrom('steady', 'wave'),
  });
  fc.assert(
    fc.property(options, ({ spare, ...rest }) => {
      const { packets, flows } = traffic({ ...rest, packets: rest.flows + spare });
      expect([packets.length, flows.length]).toEqual([rest.flows + spare, rest.flows]);
      expect(packets.every(({ frame, size }) => checksumsAreValid(frame) && size === (rest.sizeBytes ?? size))).toBe(
        true,
      );
      expect(gapsOf(packets).every((gap) => gap >= 0)).toBe(true);
    }),
    { numRuns: 60 },
  );
});

it('is a function of its seed, and a file that pcap-parser reads', async () => {
  const workload = generateWorkload({ packets: 900, seed: 5 });
  const bytes = join(...workload);
  expect(join(...workload).equals(bytes)).toBe(true);
  expect(join(...generateWorkload({ packets: 900, seed: 6 })).equals(bytes)).toBe(false);
  expect(await readIndependently(bytes)).toHaveLength(900);
});

it.each([
  { packets: 5, flows: 6 },
  { packets: 1.5 },
  { flows: 0 },
  { rateBps: Number.NaN },
  { rateBps: 0.001 },
  { sizeBytes: 20 },
  { pattern: 'spiky' },
])('refuses %o at once', (options) => {
  expect(() => generateWorkload(options)).toThrow(CaptureError);
});

it('fits any number of flows behind one NAT address', () => {
  const { packets, flows } = traffic({ packets: 125_000, flows: 125_000, sizeBytes: 64, pattern: 'uniform' });
  expect(flows).toHaveLength(125_000);
  expect(new Set(packets.map(({ client }) => client)).size).toBeLessThanOrEqual(60_000);
  expect(packets.every(({ frame }) => frame[26] === 10 && frame.readUInt16BE(30) >> 1 === 0xc612 >> 1)).toBe(true);
});

it('spaces uniform packets evenly', () => {
  const { packets } = traffic({ packets: 1000, sizeBytes: 125, rateBps: 1e8, pattern: 'uniform' });
  expect(new Set(gapsOf(packets))).toEqual(new Set([10]));
});

it.each(['bursty', 'uniform'])('follows the rate and the wave when %s', (pattern) => {
  for (const rateBps of [1e6, 4e9]) {
    const { rates } = traffic({ packets: 20_000, rateBps, pattern, shape: 'wave' });
    expect(rates(1)[0] / rateBps).toBeCloseTo(1, 1);
    const bps = rates(11);
    for (let step = 0; step < 5; step++) {
      expect(bps[step]).toBeLessThan(bps[step + 1]);
      expect(bps[10 - step]).toBeLessThan(bps[9 - step]);
    }
    expect(Math.max(bps[0], bps[10]) / bps[5]).toBeLessThan(0.2);
  }
});

describe('the default workload', () => {
  const { packets, flows, rates, durationUs } = traffic({});

  it('has the sizes of a heavy-tailed trace', () => {
    expect([packets.length, flows.length]).toEqual([100_000, 3125]);
    expect(share(flows, (flow) => flow.reduce((sum, { size }) => sum + size, 0) > 10_000)).toBeCloseTo(0.05, 2);
    expect(packets.map(({ size }) => size).sort((a, b) => a - b)[50_000]).toBe(1434);
  });

  it('holds its rate, with flows that start throughout and none that dominates', () => {
    for (const bps of rates(20)) expect(bps / 1e9).toBeCloseTo(1, 1);
    for (let fifth = 0; fifth < 5; fifth++) {
      expect(share(flows, ([{ timeUs }]) => Math.floor((5 * timeUs) / durationUs) === fifth)).toBeGreaterThan(0.1);
    }
    expect(Math.max(...flows.flatMap((flow) => rates(20, flow)))).toBeLessThan(350e6);
  });

  it('sends large flows in bursts, with short and long gaps between them', () => {
    const gaps = flows.filter((flow) => flow.length > 100).flatMap(gapsOf);
    expect(share(gaps, (gap) => gap <= 12)).toBeGreaterThan(0.8);
    expect(share(gaps, (gap) => gap > 50 && gap < 500)).toBeGreaterThan(0.003);
    expect(share(gaps, (gap) => gap > 2000)).toBeGreaterThan(0.01);
  });

  it('opens TCP flows with a handshake, and numbers both directions consistently', () => {
    const tcp = flows.filter((flow) => flow[0].frame[23] === 6 && flow.length >= 3);
    expect(tcp.length / flows.length).toBeGreaterThan(0.4);
    let wrong = 0;
    for (const flow of tcp) {
      expect(flow.slice(0, 3).map(({ frame }) => frame[47])).toEqual([0x02, 0x12, 0x10]);
      const next = [flow[0].frame.readUInt32BE(38), flow[1].frame.readUInt32BE(38)];
      for (const { frame, isReply } of flow) {
        const side = Number(isReply);
        if (frame.readUInt32BE(38) !== next[side]) wrong++;
        if (frame[47] & 0x10 && frame.readUInt32BE(42) !== next[1 - side]) wrong++;
        next[side] = (next[side] + frame.readUInt16BE(16) - 40 + (frame[47] & 0x02 ? 1 : 0)) >>> 0;
      }
    }
    expect(wrong).toBe(0);
  });
});
