import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateWorkload } from '@snf/capture';
import { expect, test } from 'vitest';
import { IS_LINUX } from './support/platform.ts';
import { jsonLines, startService, until } from './support/service.ts';
import { scratch, snf, startSnf } from './support/snf.ts';

const WAITING = `import { writeFileSync } from 'node:fs';
const cell = new Int32Array(new SharedArrayBuffer(4));
export default { name: 'waiting', processPacket() { writeFileSync('begun', ''); Atomics.wait(cell, 0, 0, 2); } };`;
const captureOf = (packets, rateBps) =>
  Buffer.concat([...generateWorkload({ packets, flows: 20, rateBps, sizeBytes: 100, pattern: 'uniform' })]);
/** All its packets are due at once. */
const project = (packets) => scratch({ 'waiting.js': WAITING, 'in.pcap': captureOf(packets, 1e12) });
const INLINE = ['in.pcap', '--engine', 'inline', '--nf', './waiting.js'];

test('a paced inline packet is late by all the work before it, and by its own', async () => {
  const { latencyUs } = (await snf(['run', ...INLINE, '--speed', '1', '--json'], { cwd: project(100) })).json();
  // The histogram is exact to 1%.
  expect(latencyUs.p50).toBeGreaterThan(49 * 2000);
  expect(latencyUs.p99).toBeGreaterThan(97 * 2000);
});

test.runIf(IS_LINUX).each([[['--speed', '1']], [[]]])('an inline run with %j stops within a batch', async (pace) => {
  const cwd = project(50_000);
  const { child, done } = startSnf(['run', ...INLINE, ...pace, '--json'], { cwd });
  await until(() => expect(existsSync(join(cwd, 'begun'))).toBe(true));
  child.kill('SIGINT');
  const { packets } = (await done).json();
  expect(packets.in).toBeLessThan(1000);
  expect(packets.out).toBe(packets.in);
});

test("a summary and a report show each NF's cost, and its name stays text", async () => {
  const flags = ['--set', 'nf.waiting.as=<i>', '--report', '-'];
  const { stdout, stderr } = await snf(['run', ...INLINE, ...flags], { cwd: project(50) });
  expect(stderr).toMatch(/^Cost +<i> [\d.]+ .?s for a packet$/m);
  expect(stdout).toMatch(/for a packet<\/th><\/tr><tr><td>&#60;i&#62;<\/td><td>50</);
  expect(stdout).not.toContain('<i>');
});

test.each([
  [[], 'Capacity is 1 Gbps for each unit'],
  [['--set', 'units.capacity=5Mbps'], 'Capacity is 5 Mbps for each unit'],
  [['--set', 'sim.packetCost=1ms'], 'A busy unit served 799 Kbps.'],
])("the simulator's report with %j says what a unit serves", async (sets, caption) => {
  const run = await snf(['run', '-', '--engine', 'sim', '--nf', 'nat', ...sets, '--report', '-'], {
    input: captureOf(500, 1e6),
  });
  expect(run.stdout.toLowerCase()).toContain(caption.toLowerCase());
  expect(run.stderr).not.toMatch(/^Cost/m);
});

test('a comparison has a cost for each NF that a config ran', async () => {
  const cwd = project(50);
  const args = ['compare', 'in.pcap', '--engine', 'inline', '--vary', 'nf=nat,./waiting.js'];
  const { stdout } = await snf([...args, '--csv', 'out.csv'], { cwd });
  expect(stdout).toMatch(/nat cost +waiting cost\nnat .*s +-\n.\/waiting.js .* - +[\d.]+ .?s\n/);
  expect(readFileSync(join(cwd, 'out.csv'), 'utf8')).toMatch(/readyShareMax,nat.packetUs,.*,waiting.packetUsMax\r\n/);
  const { rows, runs } = (await snf([...args, '--json'], { cwd })).json();
  expect(rows[1].costs).toMatchObject([{ nf: 'waiting', packetUs: { mean: runs[1].summary.costs[0].packetUs } }]);
});

test.runIf(IS_LINUX)('a service shows and bills busy time through a takeover, and falls idle', async () => {
  const cwd = scratch({ 'waiting.js': WAITING });
  const service = await startService(cwd, ['--nf', './waiting.js', '--usage', 'usage.jsonl', '--json']);
  const statusWith = (expected) =>
    until(async () => {
      const status = await service.status();
      expect(status).toMatchObject(expected);
      return status;
    });
  await statusWith({ units: [{ capacityBps: 0, utilization: 0 }] });
  for (let port = 1; port <= 10; port++) service.send(7, port);
  const before = await statusWith({ counters: { work: [{ packets: 10 }] } });
  process.kill(Number(before.processes.find(({ isLeader }) => isLeader).place), 'SIGKILL');
  await service.logged('took over');
  for (let port = 1; port <= 10; port++) service.send(8, port);
  const idle = { loadBps: 0, utilization: 0 };
  const after = await statusWith({
    counters: { work: [{ packets: 20 }] },
    recentWork: [{ packets: 10 }],
    units: [idle],
  });
  const [{ busyUs }] = after.counters.work;
  expect(busyUs).toBe(before.counters.work[0].busyUs + after.recentWork[0].busyUs);
  expect(after.units[0].capacityBps).toBeGreaterThan(0);

  const metrics = await (await service.get('/metrics')).text();
  expect(metrics).toContain(`snf_nf_busy_seconds_total{nf="waiting"} ${busyUs / 1e6}\n`);
  expect(metrics).toMatch(/^snf_unit_utilization\{unit="\d+"\} 0$/m);
  const shown = await snf(['status', '--admin', service.admin]);
  expect(shown.stdout).toMatch(/lately.*\n +waiting +20( +[\d.]+ .?s){3}\n/);

  service.child.kill('SIGTERM');
  expect((await service.done).json().costs).toMatchObject([{ nf: 'waiting', busyUs }]);
  const lines = jsonLines(readFileSync(join(cwd, 'usage.jsonl'), 'utf8'));
  expect(lines.every((line) => line.version === 1 && Number.isInteger(line.busyUs) && line.busyUs > 0)).toBe(true);
  // Each tenant keeps a fraction of a microsecond back.
  expect(Math.abs(lines.reduce((sum, line) => sum + line.busyUs, 0) - busyUs)).toBeLessThanOrEqual(2);
});
