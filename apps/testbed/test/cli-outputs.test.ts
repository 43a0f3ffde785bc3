import { execFileSync } from 'node:child_process';
import { existsSync, linkSync, readFileSync, statSync, symlinkSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { generateWorkload, parseCapture } from '@snf/capture';
import { expect, test, vi } from 'vitest';
import { IS_LINUX, IS_WINDOWS } from './support/platform.ts';
import { scratch, snf, startSnf } from './support/snf.ts';

// Larger than what a pipe's output queues before it makes the engine wait.
const CAPTURE = Buffer.concat([...generateWorkload({ packets: 8000, sizeBytes: 1000, rateBps: 1e6 })]);
const RUN = ['run', '--engine', 'inline'];
const PATIENCE = { timeout: 60_000 };

const countPackets = (path) => parseCapture(readFileSync(path)).reduce((sum, { count }) => sum + count, 0);

test.skipIf(IS_WINDOWS).each([
  ['in.pcap -o soft.pcap', undefined, /overwrite an input/],
  ['in.pcap --events hard.pcap', undefined, /overwrite an input/],
  ['in.pcap -c snf.yaml -o snf.yaml', undefined, /overwrite an input/],
  ['- -o in.pcap', 'exec "$@" < in.pcap', /standard input/],
  ['in.pcap -o -', 'exec "$@" >> in.pcap', /overwrite an input/],
  ['in.pcap -o new --events to-new', undefined, /the same file/],
  ['in.pcap -o snf.yaml --events ./snf.yaml', undefined, /the same file/],
  ['in.pcap -o /dev/stdout --json', undefined, /cannot both have standard output/],
])('run %s is refused, and changes no file', async (line, shell, cause) => {
  const cwd = scratch({ 'in.pcap': CAPTURE, 'snf.yaml': 'seed: 2' });
  symlinkSync('in.pcap', join(cwd, 'soft.pcap'));
  symlinkSync('new', join(cwd, 'to-new'));
  linkSync(join(cwd, 'in.pcap'), join(cwd, 'hard.pcap'));
  const run = await snf([...RUN, ...line.split(' ')], { cwd, shell });
  expect(run).toMatchObject({ status: 2, stderr: expect.stringMatching(cause) });
  expect(readFileSync(join(cwd, 'in.pcap')).equals(CAPTURE)).toBe(true);
  expect(readFileSync(join(cwd, 'snf.yaml'), 'utf8')).toBe('seed: 2');
  expect(existsSync(join(cwd, 'new'))).toBe(false);
});

test('with no NF a capture passes from standard input to standard output unchanged', async () => {
  const run = await snf([...RUN, '-', '-o', '-'], { input: CAPTURE });
  expect(run.bytes.equals(CAPTURE)).toBe(true);
  expect(run.stderr).toMatch(/8,000 in, 8,000 out/);
  expect(run.stderr).not.toContain('\x1b');
});

test.skipIf(IS_WINDOWS)('a named pipe gets the whole output', async () => {
  const cwd = scratch({ 'in.pcap': CAPTURE });
  execFileSync('mkfifo', [join(cwd, 'pipe')]);
  const [run, bytes] = await Promise.all([
    snf([...RUN, 'in.pcap', '-o', 'pipe'], { cwd }),
    readFile(join(cwd, 'pipe')),
  ]);
  expect([run.status, bytes.equals(CAPTURE)]).toEqual([0, true]);
});

test('a closed pipe fails the run in plain words', async () => {
  const { child, done } = startSnf([...RUN, 'in.pcap', '-o', '-'], { cwd: scratch({ 'in.pcap': CAPTURE }) });
  child.stdout.destroy();
  expect(await done).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^snf: cannot write to standard output: .*\n$/),
  });
});

// The unit of `ulimit -f` differs between shells.
test.runIf(IS_LINUX)('a file that cannot grow is cut back to its last whole packet', async () => {
  const cwd = scratch({ 'in.pcap': CAPTURE });
  const run = await snf([...RUN, 'in.pcap', '-o', 'out.pcap'], { cwd, shell: 'ulimit -f 3000; exec "$@"' });
  expect(run).toMatchObject({ status: 1, stderr: expect.stringMatching(/cannot write to out.pcap: .*limit/) });
  expect(countPackets(join(cwd, 'out.pcap'))).toBe(Math.floor((3000 * 512 - 24) / 1016));
});

test.skipIf(IS_WINDOWS)('SIGINT leaves a whole output and a summary, and exits 1', async () => {
  const cwd = scratch();
  const input = CAPTURE.subarray(0, 24 + 100 * 1016 + 50);
  const { child, done } = startSnf(['run', '-', '-o', 'out.pcap', '--json'], { cwd, input, keepStdin: true });
  await vi.waitFor(() => expect(statSync(join(cwd, 'out.pcap')).size).toBeGreaterThan(24), PATIENCE);
  child.kill('SIGINT');
  const run = await done;
  expect(run).toMatchObject({ status: 1, stderr: expect.stringContaining('interrupted by SIGINT') });
  expect(countPackets(join(cwd, 'out.pcap'))).toBe(run.json().packets.out);
});

test.skipIf(IS_WINDOWS)('a second signal ends a run that cannot finish', async () => {
  // The first batch's events alone are far more than a pipe holds, so no drain can end.
  const wordy = "export default { name: 'wordy', processPacket: (_, ctx) => ctx.emit('x'.repeat(50000)) };";
  const { child, done, stderrSoFar } = startSnf([...RUN, 'in.pcap', '--nf', './wordy.js', '--events', '-'], {
    cwd: scratch({ 'in.pcap': CAPTURE, 'wordy.js': wordy }),
  });
  await new Promise((resolve) => child.stdout.once('data', resolve));
  child.stdout.pause();
  await vi.waitFor(() => {
    child.kill('SIGTERM');
    expect(child.signalCode).toBe('SIGTERM');
  }, PATIENCE);
  await done;
  expect(stderrSoFar()).toContain('send it again');
});

test('the demo takes flags, and shows its load and units', async () => {
  const sets = ['--set', 'nf.nat.public=192.0.2.7', '--set', 'nf.lookup.wait=0'];
  const run = await snf(['run', '--engine', 'inline', '--speed', '10', ...sets]);
  expect(run.status).toBe(0);
  expect(run.stdout).toMatch(/load +units +state moves\n +\d.\d s .*bps/);
  expect(run.stdout).toMatch(/^Chain +nat/m);
});

test("the demo's units follow its NF's work, and survive a kill", async () => {
  const { status, stdout } = await snf(['run', '--engine', 'sim']);
  const [peak, mean] = /^Units +peak (\d+), mean ([\d.]+)/m.exec(stdout).slice(1).map(Number);
  expect(status).toBe(0);
  expect(stdout).toMatch(/only waits, 2 ms.*killed a busy unit.*nothing was lost/s);
  expect(peak).toBeGreaterThanOrEqual(5);
  expect(mean).toBeLessThan(0.7 * peak);
});
