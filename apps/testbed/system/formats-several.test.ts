import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, gzipSync } from 'node:zlib';
import { parseCapture, writePcap } from '@snf/capture';
import { buildFrame, LinkType } from '@snf/packet';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';

const frame = buildFrame({ src: '10.0.0.1', dst: '192.0.2.1', protocol: 'udp', srcPort: 5000, dstPort: 53 });
const micro = writePcap([{ frame, timeUs: 1e6 }]);
const nano = writePcap([{ frame, timeUs: 2e6 + 0.5 }]);
const raw = writePcap([{ frame: frame.subarray(14), timeUs: 3e6 }], LinkType.raw);
const both = writePcap([1e6, 2e6 + 0.5].map((timeUs) => ({ frame, timeUs })));
const all = Buffer.concat([micro, nano, raw]);
const FILES = { micro, nano: gzipSync(nano), raw, all };
const INLINE = ['--engine', 'inline'];

const packetsOf = (bytes: Uint8Array) =>
  parseCapture(bytes).flatMap(({ count, linkTypes, epochUs, timesUs }) =>
    Array.from({ length: count }, (_, index) => [linkTypes[index], epochUs + timesUs[index]]),
  );

describe('several captures', () => {
  it('are one input for every command', async () => {
    const cwd = scratch(FILES);
    const [run, inspect, check, compare] = await Promise.all(
      ['run', 'inspect', 'check', 'compare'].map(async (command) =>
        (await snf([command, 'micro', 'nano', '-', '--nf', 'nat', '--json'], { cwd, input: raw })).json(),
      ),
    );
    for (const found of [run, inspect, check, compare.runs[0].summary]) {
      expect(found).toMatchObject({ packets: { in: 3 }, flows: 1 });
    }
  });

  it('of one link type come out as one pcap in the finer resolution', async () => {
    const cwd = scratch(FILES);
    const named = await snf(['run', 'micro', 'nano', ...INLINE, '-o', '-'], { cwd });
    expect(named.bytes.equals(both)).toBe(true);
    await snf(['run', '-', ...INLINE, '-o', 'out.gz'], { cwd, input: Buffer.concat([micro, nano]) });
    expect(gunzipSync(readFileSync(join(cwd, 'out.gz'))).equals(both)).toBe(true);
  });

  it.each([[['micro', 'nano', 'raw']], [['all']]])('of two link types come out as pcapng: %s', async (names) => {
    const cwd = scratch(FILES);
    expect((await snf(['run', ...names, ...INLINE, '-o', 'out'], { cwd })).status).toBe(0);
    const output = readFileSync(join(cwd, 'out'));
    expect(output.readUInt32BE(0)).toBe(0x0a0d0d0a);
    expect(packetsOf(output)).toEqual(packetsOf(all));
    expect(readdirSync(cwd).sort()).toEqual([...Object.keys(FILES), 'out'].sort());
  });

  it('end the run when a pipe has had a header that cannot describe them', async () => {
    const { status, stderr, bytes } = await snf(['run', '-', ...INLINE, '-o', '-'], { input: all });
    expect([status, bytes.equals(micro)]).toEqual([1, true]);
    expect(stderr).toContain('write to a file');
  });

  it('go on after one that is cut, and then name it', async () => {
    const cwd = scratch({ ...FILES, cut: both.subarray(0, -1) });
    const { status, stderr, json } = await snf(['run', 'cut', 'raw', ...INLINE, '--json'], { cwd });
    expect([status, json().packets.out]).toEqual([2, 2]);
    expect(stderr).toContain('cut: truncated: packet 2');
  });

  it.each([
    [['micro', 'raw', '-o', 'raw'], 'would overwrite an input'],
    [['micro', 'absent', '-o', 'raw'], 'absent: no such file'],
    [['micro', 'notes', '-o', 'raw'], 'notes: not a pcap'],
    [['-', '-', '-o', 'raw'], 'only once'],
    [['micro', '-o', 'out.zst'], 'pipe -o - into zstd'],
    [['micro', '-o', 'out.xz'], 'pipe -o - into xz'],
  ])('are refused before anything is written: %s', async (args, cause) => {
    const cwd = scratch({ micro, raw, notes: 'some notes' });
    const { status, stderr } = await snf(['run', ...args], { cwd });
    expect([status, stderr]).toEqual([2, expect.stringContaining(cause)]);
    expect(readFileSync(join(cwd, 'raw')).equals(raw)).toBe(true);
    expect(readdirSync(cwd)).toHaveLength(3);
  });
});
