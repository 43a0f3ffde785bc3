import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { jsonLines } from '../test/support/service.ts';
import { scratch, snf } from '../test/support/snf.ts';
import { CORPUS, TRACES } from './support/corpus.ts';
import { example } from './support/examples.ts';
import { BAD_CHECKSUM, CHECKSUM_FIELDS, dissect } from './support/tshark.ts';

const FIELDS = [
  ...['frame.time_epoch', 'frame.len', 'frame.protocols', '_ws.malformed', ...CHECKSUM_FIELDS],
  ...['tcp.options.mss_val', 'dns.flags.rcode', 'ip.src', 'ipv6.src'],
];
type Frame = Record<string, string[]>;

/** The faults of each frame, under its time, which every packet keeps and an answer takes from its cause. */
const faultsOf = (frames: Frame[]) =>
  frames.flatMap((frame) =>
    [
      ...CHECKSUM_FIELDS.filter((field) => frame[field].includes(BAD_CHECKSUM)),
      ...(frame['_ws.malformed'].length > 0 ? ['malformed'] : []),
    ].map((fault) => `${frame['frame.time_epoch']} ${fault}`),
  );

const sum = (numbers: number[]) => numbers.reduce((total, each) => total + each, 0);

describe.skipIf(!CORPUS)('the examples on real traces', () => {
  it.each(TRACES)('write nothing that tshark faults, and count as it does, for $file', async ({ path, inside }) => {
    // One chain, since tshark is slow. The exporter is first, and so sees every packet.
    const nf = [
      { use: example('flow-exporter'), activeTimeout: '5s' },
      { use: example('dns-blocklist'), names: ['com', 'net'] },
      { use: example('mss-clamp'), mtu: 1280 },
      { use: example('scan-blocker') },
      { use: example('host-quota'), hosts: inside, limit: '2500KB' },
      { use: example('tunnel-6in4'), mtu: 1400 },
    ];
    const cwd = scratch({ 'snf.json': JSON.stringify({ nf }) });
    const written = async () => {
      const flags = ['-c', 'snf.json', '--engine', 'inline', '-o', 'out.pcap', '--events', 'events', '--json'];
      const run = await snf(['run', path, ...flags], { cwd });
      expect(run.status, run.stderr).toBe(0);
      return [run.json().packets, await dissect(join(cwd, 'out.pcap'), FIELDS)] as const;
    };
    const [before, [packets, after]] = await Promise.all([dissect(path, FIELDS), written()]);
    const events = jsonLines(readFileSync(join(cwd, 'events'), 'utf8'));
    const eventsOf = (name: string) => events.filter(({ nf }) => nf === name).map(({ data }) => data);

    expect(after).toHaveLength(packets.out + packets.sent);
    const known = new Set(faultsOf(before));
    expect(faultsOf(after).filter((fault) => !known.has(fault))).toEqual([]);

    const isQuote = (frame: Frame) => frame['frame.protocols'][0].includes('icmp');
    const sizes = (frames: Frame[]) =>
      frames.filter((frame) => !isQuote(frame)).flatMap((frame) => frame['tcp.options.mss_val'].map(Number));
    expect(Math.max(...sizes(after))).toBe(Math.min(1240, Math.max(...sizes(before))));
    const denials = after.filter((frame) => frame['dns.flags.rcode'].includes('3'));
    expect(denials.length).toBeGreaterThanOrEqual(eventsOf('dns-blocklist').length);
    const bare = after.filter((frame) => frame['frame.protocols'][0].startsWith('eth:ethertype:ipv6'));
    expect(bare.length).toBeLessThanOrEqual(packets.sent);

    const records = eventsOf('flow-exporter');
    const ip = before.filter((frame) => frame['ip.src'].length + frame['ipv6.src'].length > 0);
    expect(records.map(({ reason }) => reason)).toContain('active');
    expect(Math.max(...records.map(({ firstUs, lastUs }) => lastUs - firstUs))).toBeLessThanOrEqual(5e6);
    expect(sum(records.map((record) => record.packets))).toBe(ip.length);
    expect(sum(records.map((record) => record.bytes))).toBe(sum(ip.map((frame) => Number(frame['frame.len']))));
  });
});
