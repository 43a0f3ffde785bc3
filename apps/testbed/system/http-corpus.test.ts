import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';
import { CORPUS, TRACES } from './support/corpus.ts';

const NF = `import { flush, http, read } from '@snf/protocols';
  function report(messages, ctx) {
    for (const { kind, uri } of messages) if (kind === 'request') ctx.emit(uri);
  }
  export default {
    name: 'uris',
    processPacket: (packet, ctx) => report(read(http, packet, ctx), ctx),
    endFlow: (ctx) => report(flush(http, ctx), ctx),
  };`;

async function foundByTshark(path: string): Promise<string[]> {
  const fields = ['-T', 'fields', '-E', 'aggregator=/s', '-e', 'http.request.uri'];
  const args = ['-n', '-r', path, '-o', 'tcp.reassemble_out_of_order:TRUE', '-Y', 'tcp && http.request.uri && !icmp'];
  const { stdout } = await promisify(execFile)('tshark', [...args, ...fields], { maxBuffer: 1 << 28 });
  return stdout.split(/\s+/).filter(Boolean);
}

async function foundByNf(path: string): Promise<string[]> {
  const cwd = scratch({ 'uris.js': NF });
  const run = await snf(['run', path, '--nf', './uris.js', '--engine', 'inline', '--events', 'events'], { cwd });
  expect(run.status, run.stderr).toBe(0);
  const lines = readFileSync(join(cwd, 'events'), 'utf8').split('\n').slice(0, -1);
  return lines.map((line) => JSON.parse(line).data);
}

describe.skipIf(!CORPUS)("a user's NF on real traces", () => {
  it('finds the URIs that tshark does', async () => {
    let count = 0;
    for (const { file, path } of TRACES) {
      const [theirs, ours] = await Promise.all([foundByTshark(path), foundByNf(path)]);
      expect.soft(ours.sort(), file).toEqual(theirs.sort());
      count += theirs.length;
    }
    expect(count).toBeGreaterThan(0);
  });
});
