import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { linkTypeName } from '@snf/packet/internal';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';
import { CORPUS } from './support/corpus.ts';

const WIFI_LINK_TYPE = 105;
const SECTION_BLOCK = 0x0a0d0d0a;
const BYTE_ORDER_MAGIC = 0x1a2b3c4d;

const listed: { file: string; packets: number; wireBytes: number; capturedBytes: number; linkTypes: number[] }[] =
  CORPUS ? JSON.parse(readFileSync(resolve(CORPUS, 'captures.json'), 'utf8')) : [];
const captures = listed.map((capture, index) => ({
  ...capture,
  path: resolve(CORPUS ?? '', capture.file),
  from: index % 4 === 0 ? 'standard input' : 'a file',
}));
const refused = captures.filter(({ linkTypes }) => linkTypes.includes(WIFI_LINK_TYPE));
const supported = captures.filter((capture) => !refused.includes(capture));

/** The input itself, decompressed, and with the length of each pcapng section unknown. */
function expectedOutput(input: Buffer) {
  const bytes = input.readUInt16BE(0) === 0x1f8b ? gunzipSync(input) : Buffer.from(input);
  if (bytes.readUInt32BE(0) !== SECTION_BLOCK) return bytes;
  let isBigEndian = false;
  for (let at = 0; at < bytes.length; at += isBigEndian ? bytes.readUInt32BE(at + 4) : bytes.readUInt32LE(at + 4)) {
    if (bytes.readUInt32BE(at) !== SECTION_BLOCK) continue;
    isBigEndian = bytes.readUInt32BE(at + 8) === BYTE_ORDER_MAGIC;
    bytes.fill(0xff, at + 16, at + 24);
  }
  return bytes;
}

describe.skipIf(!CORPUS)('the captures of the corpus', () => {
  it('include supported and unsupported ones', () => {
    expect(supported.length).toBeGreaterThan(0);
    expect(refused.length).toBeGreaterThan(0);
  });

  it.each(supported)('$file is counted right, and passes through byte for byte from $from', async (capture) => {
    const { path, packets, wireBytes, capturedBytes, linkTypes } = capture;
    const input = readFileSync(path);
    const isPiped = capture.from === 'standard input';
    const cwd = scratch();
    const [inspected, run] = await Promise.all([
      snf(['inspect', path, '--json']),
      snf(
        ['run', isPiped ? '-' : path, '--engine', 'inline', '-o', 'out', '--json'],
        isPiped ? { cwd, input } : { cwd },
      ),
    ]);
    expect(inspected.status, inspected.stderr).toBe(0);
    expect(inspected.json()).toMatchObject({
      packets: { in: packets },
      bytes: { in: wireBytes, captured: capturedBytes },
    });
    expect(new Set(inspected.json().linkTypes)).toEqual(new Set(linkTypes.map(linkTypeName)));

    expect(run.status, run.stderr).toBe(0);
    expect(run.json()).toMatchObject({
      packets: { in: packets, out: packets },
      bytes: { in: wireBytes, out: wireBytes },
      flows: inspected.json().flows,
    });
    expect(readFileSync(resolve(cwd, 'out')).equals(expectedOutput(input))).toBe(true);
  });

  it.each(refused)('$file is refused by the name of its link type', async ({ path }) => {
    const runs = await Promise.all([snf(['inspect', path]), snf(['run', '-'], { input: readFileSync(path) })]);
    for (const { status, stdout, stderr } of runs) {
      expect({ status, stdout }).toEqual({ status: 2, stdout: '' });
      expect(stderr).toMatch(/^snf: .*unsupported link type 802\.11 \(105\)\n$/);
    }
  });
});
