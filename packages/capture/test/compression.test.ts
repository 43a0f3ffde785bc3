import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { gzipSync } from 'node:zlib';
import { afterAll, describe, expect, it } from 'vitest';
import { generateWorkload } from '../src/index.ts';
import { openCapture } from '../src/node.ts';
import { builder, drain, join } from './files.ts';

const directory = mkdtempSync(`${tmpdir()}/snf-compression-`);
afterAll(() => rmSync(directory, { recursive: true }));
const capture = join(...generateWorkload({ packets: 800 }));
const b = builder();
let files = 0;

function file(bytes: Uint8Array) {
  const path = `${directory}/${files++}`;
  writeFileSync(path, bytes);
  return path;
}
const read = (bytes: Uint8Array) =>
  openCapture(file(bytes)).then(drain, (error: Error) => ({ frames: [], output: Buffer.alloc(0), error }));
const has = (program: string) => spawnSync(program, ['--version']).status === 0;
const pack = (program: string, input: Uint8Array, ...flags: string[]) =>
  execFileSync(program, ['-c', '-1', ...flags], { input, maxBuffer: 1 << 26 });

async function expectWhole(bytes: Uint8Array, expected = capture) {
  const { output, error } = await read(bytes);
  expect(error).toBeUndefined();
  expect(output.equals(expected)).toBe(true);
}

it.each([1, 100_000])('reads a gzip member after %i bytes of padding', (zeros) =>
  expectWhole(join(gzipSync(capture.subarray(0, 999)), Buffer.alloc(zeros), gzipSync(capture.subarray(999)))),
);

describe.each(['zstd', 'xz'])('%s', (program) => {
  const test = it.skipIf(!has(program));

  test('is read, also when it is in several parts', async () => {
    await expectWhole(pack(program, capture));
    const parts = [capture.subarray(0, 999), Buffer.alloc(0), capture.subarray(999)];
    await expectWhole(join(...parts.map((part) => pack(program, part))));
  });

  test('is read when it expands greatly, and when it carries its own format', async () => {
    const zeros = join(b.header(), ...Array(40).fill(b.record(1, 1, Buffer.alloc(65_535))));
    await expectWhole(pack(program, zeros), zeros);
    const nested = join(b.header(), b.record(1, 1, pack(program, capture.subarray(0, 200_000))));
    await expectWhole(pack(program, nested), nested);
  });

  test.each([-5000, -1])('gives as much as the program does of a file that is cut at %i', async (end) => {
    const input = pack(program, capture).subarray(0, end);
    // The xz decoder waits for as many bytes as its longest symbol can take.
    const decodable = program === 'xz' ? input.subarray(0, -21) : input;
    const expected = await read(spawnSync(program, ['-dc'], { input: decodable }).stdout);
    const { frames, error } = await read(input);
    expect(expected.frames.length).toBeGreaterThan(0);
    expect(frames.length).toBeGreaterThanOrEqual(expected.frames.length);
    expect(error?.message).toContain(`truncated: the ${program} data ends early`);
  });

  test('reports a wrong checksum, and other data after the end', async () => {
    const bytes = pack(program, capture);
    expect((await read(join(bytes, capture))).error?.message).toContain(`the ${program} data is corrupt`);
    bytes[bytes.length - (program === 'xz' ? 28 : 2)] ^= 1;
    expect((await read(bytes)).error?.message).toContain(`the ${program} data is corrupt`);
  });

  test('is read from two files in step', async () => {
    const path = file(pack(program, capture));
    const sources = [await openCapture(path), await openCapture(path)];
    for (const { output } of await Promise.all(sources.map(drain))) expect(output.equals(capture)).toBe(true);
  });
});

it.skipIf(!has('zstd'))('steps over a skippable zstd frame, and names a window that is too large', async () => {
  await expectWhole(join(b.u32(0x184d2a50), b.u32(4), b.u32(9), pack('zstd', capture)));
  await expectWhole(pack('zstd', capture, '--long=27'));
  expect((await read(pack('zstd', capture, '--long=30'))).error?.message).toContain('over the limit of 128 MiB');
});

it.skipIf(!has('xz'))('steps over xz padding, and names a check that it cannot make', async () => {
  await expectWhole(join(pack('xz', capture, '--check=crc32', '--block-size=100000'), Buffer.alloc(8)));
  expect((await read(pack('xz', capture, '--check=sha256'))).error?.message).toContain('decompress it first');
});
