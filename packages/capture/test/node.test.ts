import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { fileURLToPath } from 'node:url';
import { constants, gunzipSync, gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { CaptureError, generateWorkload } from '../src/index.ts';
import { sourceOf } from '../src/internal.ts';
import { openCapture } from '../src/node.ts';
import { builder, drain, join } from './files.ts';

const directory = mkdtempSync(`${tmpdir()}/snf-capture-`);
afterAll(() => rmSync(directory, { recursive: true }));
const capture = join(...generateWorkload({ packets: 1500 }));
const b = builder();
const record = b.record(1, 1, Buffer.alloc(60));

function file(name: string, bytes: Uint8Array) {
  writeFileSync(`${directory}/${name}`, bytes);
  return `${directory}/${name}`;
}

describe('reading ahead', () => {
  const large = join(...generateWorkload({ packets: 8000, sizeBytes: 1200 }));

  async function openAhead(paths) {
    const source = await openCapture(paths);
    source.readAhead();
    return source;
  }

  it.each([
    ['whole', large],
    ['cut', large.subarray(0, -7)],
    ['corrupt', Buffer.from(large).fill(0xee, 5_000_000, 5_004_000)],
    ['joined', join(large.subarray(0, 24 + 1216 * 5000), capture, capture)],
  ])('gives the same of a %s file and of the next, in fewer batches', async (name, bytes) => {
    const paths = [file(`ahead-${name}`, bytes), file('ahead-next', capture)];
    const [plain, ahead] = [await openCapture(paths), await openAhead(paths)];
    const reads = [plain, ahead].map((source) => vi.spyOn(source, 'read'));
    const [expected, { output, error }] = [await drain(plain), await drain(ahead)];
    expect(output.equals(expected.output)).toBe(true);
    expect(error).toEqual(expected.error);
    expect(reads[1].mock.calls.length).toBeLessThan(reads[0].mock.calls.length);
  });

  it('can be closed while a read is under way', async () => {
    const source = await openAhead(file('ahead-closed', large));
    while (source.readBytes < 5_000_000) await source.read();
    const pending = source.read();
    await undefined;
    source.close();
    expect(await pending).toBeUndefined();
  });
});

describe('files', () => {
  it.each([
    ['plain', capture],
    ['gzip', gzipSync(capture)],
    ['two-members', join(gzipSync(capture.subarray(0, 999)), gzipSync(capture.subarray(999)))],
    ['zero-padded', join(gzipSync(capture), Buffer.alloc(100_000))],
  ])('reads a %s file', async (name, bytes) => {
    const source = await openCapture(file(name, bytes));
    const { output, error } = await drain(source);
    expect(error).toBeUndefined();
    expect(output.equals(capture)).toBe(true);
    expect([source.sizeBytes, source.readBytes]).toEqual([bytes.length, bytes.length]);
  });

  it('keeps live batches apart, also when reads overlap', async () => {
    const source = await openCapture(file('overlap', capture));
    const batches = await Promise.all(Array.from({ length: 20 }, () => source.read()));
    expect(join(...batches.flatMap((batch) => batch?.output() ?? [])).equals(capture)).toBe(true);
  });

  it.each([3000, 200_000, -4])('gives every whole packet of a gzip file that is cut at %i', async (end) => {
    const bytes = gzipSync(capture).subarray(0, end);
    const expected = await drain(sourceOf('x', [gunzipSync(bytes, { finishFlush: constants.Z_SYNC_FLUSH })]));
    const { frames, error } = await drain(await openCapture(file('cut.gz', bytes)));
    expect(frames.length).toBe(expected.frames.length);
    expect(error?.message).toMatch(/cut\.gz: truncated/);
  });

  it('reports a wrong gzip checksum', async () => {
    const bytes = gzipSync(capture);
    bytes[bytes.length - 6] ^= 1;
    expect((await drain(await openCapture(file('bad.gz', bytes)))).error?.message).toMatch(/gzip data is corrupt/);
  });

  it.each([
    [`${directory}/absent`, 'no such file'],
    [directory, 'is a directory'],
    [file('empty', Buffer.alloc(0)), 'is empty'],
    [file('short', b.header().subarray(0, 10)), 'truncated: the file header'],
    [file('text.gz', gzipSync('some notes')), 'text'],
    [file('wifi', b.header({ linkType: 105 })), '802.11'],
  ])('refuses to open a bad file (%#)', async (path, cause) => {
    const error = await openCapture(path).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(CaptureError);
    expect(error.message.startsWith(`${path}: `)).toBe(true);
    expect(error.message).toContain(cause);
  });
});

it.skipIf(process.platform === 'win32')(
  'waits for the writer of a FIFO, hands on each packet as it comes, and can be closed while it waits',
  async () => {
    const path = `${directory}/fifo`;
    execFileSync('mkfifo', [path]);
    const opening = openCapture(path);
    const writer = await open(path, 'w');
    onTestFinished(() => writer.close());
    await writer.write(b.header());
    const source = await opening;
    expect((await source.read())?.count).toBe(0);
    await writer.write(join(record, record.subarray(0, 20)));
    expect((await source.read())?.count).toBe(1);
    const pending = source.read();
    await new Promise(setImmediate);
    source.close();
    expect(await pending).toBeUndefined();
  },
);

describe('standard input', () => {
  const program = `${directory}/count.mjs`;
  beforeAll(() => {
    const contents = `
      import { openCapture } from '../src/node.ts';
      const source = await openCapture('-');
      let count = 0;
      for (let batch; (batch = await source.read()); ) {
        count += batch.count;
        if (count === Number(process.argv[2])) setImmediate(() => source.close());
      }
      console.log(count);`;
    const stdin = { contents, resolveDir: fileURLToPath(new URL('.', import.meta.url)) };
    buildSync({ stdin, outfile: program, bundle: true, platform: 'node', format: 'esm', conditions: ['snf-source'] });
  });

  it('may be a pipe or a file, plain or gzipped', async () => {
    for (const input of [capture, gzipSync(capture)]) {
      const handle = await open(file('redirected', input));
      expect(String(execFileSync(process.execPath, [program], { stdio: [handle.fd] }))).toBe('1500\n');
      await handle.close();
      expect(String(execFileSync(process.execPath, [program], { input }))).toBe('1500\n');
    }
  });

  it('lets the process end after close, though the pipe stays open', async () => {
    const child = spawn(process.execPath, [program, '1']);
    onTestFinished(() => void child.kill());
    child.stdin.write(join(b.header(), record));
    expect(await once(child, 'exit')).toEqual([0, null]);
  });
});
