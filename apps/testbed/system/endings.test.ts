import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateWorkload } from '@snf/capture';
import { describe, expect, it } from 'vitest';
import { childrenOf, isAlive, killAfterTest } from '../test/support/processes.ts';
import { type SnfOptions, scratch, snf, startSnf } from '../test/support/snf.ts';
import { WITNESS_NF } from './support/outcome.ts';
import { waitFor } from './support/wait.ts';

const FILE_HEADER_BYTES = 24;
const SIZE_BYTES = 200;
const RECORD_BYTES = 16 + SIZE_BYTES;
// It lasts about 30 s when paced, so every run here is cut short.
const CAPTURE = Buffer.concat([
  ...generateWorkload({ packets: 100_000, flows: 200, sizeBytes: SIZE_BYTES, rateBps: 5e6 }),
]);
const RUN = ['run', 'in.pcap', '--nf', './nf.mjs,nat'];

/** Starts a paced run, and returns once a unit, a spare and their loggers exist. */
async function start(flags: string[], options: SnfOptions = {}) {
  const cwd = scratch({ 'nf.mjs': WITNESS_NF, 'in.pcap': CAPTURE });
  const { child, done } = startSnf([...RUN, '--speed', '1', ...flags], { cwd, ...options });
  const children = await waitFor('the children', () => {
    const found = childrenOf(child.pid as number);
    return found.length >= 4 && found;
  });
  killAfterTest(children);
  const ended = done.then((run) => {
    expect(run.status, run.stderr).toBe(1);
    expect(children.filter(isAlive)).toEqual([]);
    return run;
  });
  const output = () => (existsSync(join(cwd, 'out.pcap')) ? readFileSync(join(cwd, 'out.pcap')) : Buffer.alloc(0));
  return { child, cwd, ended, output };
}

async function expectStartOfInlines(output: Buffer, cwd: string) {
  const whole = (await snf([...RUN, '--engine', 'inline', '-o', '-'], { cwd })).bytes;
  expect(output.length).toBeGreaterThan(FILE_HEADER_BYTES);
  expect(output.length).toBeLessThan(whole.length);
  expect(output.equals(whole.subarray(0, output.length))).toBe(true);
}

const packetsIn = (output: Buffer) => (output.length - FILE_HEADER_BYTES) / RECORD_BYTES;

describe.skipIf(process.platform !== 'linux')('a run that is cut short says why, and leaves no process', () => {
  it('Ctrl-C: every packet that was admitted is finished', async () => {
    const { child, cwd, ended, output } = await start(['-o', 'out.pcap', '--json']);
    await waitFor('some output', () => output().length > RECORD_BYTES);
    child.kill('SIGINT');
    const run = await ended;
    const { packets } = run.json();
    expect(run.stderr).toContain('interrupted by SIGINT');
    expect(packets.out + packets.dropped).toBe(packets.in);
    expect(packetsIn(output())).toBe(packets.out);
    await expectStartOfInlines(output(), cwd);
  });

  it('no room for the output: it ends at the last whole packet that fits', async () => {
    const BLOCKS = 999;
    const { cwd, ended, output } = await start(['-o', 'out.pcap'], { shell: `ulimit -f ${BLOCKS}; exec "$@"` });
    expect((await ended).stderr).toBe('snf: cannot write to out.pcap: the file has reached the size limit\n');
    expect(packetsIn(output())).toBe(Math.floor((512 * BLOCKS - FILE_HEADER_BYTES) / RECORD_BYTES));
    await expectStartOfInlines(output(), cwd);
  });

  it('a closed output pipe', async () => {
    const { child, cwd, ended } = await start(['-o', '-']);
    await waitFor('some output', () => (child.stdout as { bytesRead?: number }).bytesRead);
    child.stdout.destroy();
    const run = await ended;
    expect(run.stderr).toBe('snf: cannot write to standard output: the reader closed the pipe\n');
    await expectStartOfInlines(run.bytes, cwd);
  });
});
