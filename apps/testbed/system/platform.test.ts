import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { IS_LINUX } from '../test/support/platform.ts';
import { childrenOf, isAlive, killAfterTest } from '../test/support/processes.ts';
import { jsonLines, startService, until } from '../test/support/service.ts';
import { scratch, snf } from '../test/support/snf.ts';

/** Made by the first release with a platform, after two packets of one flow. Never write it anew. */
const FORMAT_1 = fileURLToPath(new URL('../test/fixtures/platform-1', import.meta.url));
const COUNT = `export default {
  name: 'count',
  processPacket(packet, ctx) {
    const seen = (ctx.get('seen') ?? 0) + 1;
    ctx.put('seen', seen);
    packet.setPayload(new TextEncoder().encode('seen ' + seen));
    return 'forward';
  },
};`;
const WATCH = `export default {
  name: 'watch',
  setup: (_options, { isMirror }) => ({ isMirror }),
  processPacket(packet, ctx) {
    ctx.emit(ctx.config);
    return packet.srcPort === 1000 ? 'forward' : 'reject';
  },
};`;

const descendantsOf = (pid: number) => childrenOf(pid).flatMap((child) => [child, ...descendantsOf(child.pid)]);

async function startPlatform(cwd: string, dir: string, ...flags: string[]) {
  const platform = await startService(cwd, [dir, ...flags], 'platform');
  async function ask() {
    const count = platform.peer.heard.length;
    platform.send(7, 1000);
    await platform.replies(count + 1);
    return /seen \d+/.exec(platform.peer.heard[count].bytes.toString('latin1'))[0];
  }
  return { ...platform, ask };
}

test.runIf(IS_LINUX)('flows and the bill outlast a sleep, a drain and a kill, in a long relative folder', async () => {
  const cwd = scratch({ 'count.mjs': COUNT });
  const dir = 'an edge '.repeat(15).trim();
  const first = await startPlatform(cwd, dir, '--sleep-after', '1s');
  const deployed = await snf(['deploy', 'count', '--tenant', '007', '--nf', './count.mjs', '--platform', dir], { cwd });
  expect(deployed.status, deployed.stderr).toBe(0);
  expect(await first.ask()).toBe('seen 1');
  first.send(8, 1000);
  await until(async () => expect((await first.status()).functions).toMatchObject([{ tenant: '7', state: 'asleep' }]));
  const metrics = await (await first.get('/metrics')).text();
  expect(metrics).toContain('snf_function_packets_in_total{function="count",tenant="7"} 1\n');
  expect(metrics).toContain('snf_discards_total{cause="noFunction"} 1\n');
  const second = await snf(['platform', dir, '--vxlan', `127.0.0.1:${first.peer.port}`, '--peer', '127.0.0.2'], {
    cwd,
  });
  expect(second).toMatchObject({ status: 2, stderr: expect.stringMatching(/^[^\n]* locked [^\n]*\n$/) });
  expect(await first.ask()).toBe('seen 2');
  first.child.kill('SIGTERM');
  expect((await first.done).status).toBe(0);
  const usage = jsonLines(readFileSync(join(cwd, dir, 'usage.jsonl'), 'utf8'));
  expect(usage.reduce((sum, { packets }) => sum + packets, 0)).toBe(2);

  const killed = await startPlatform(cwd, dir);
  expect(await killed.ask()).toBe('seen 3');
  const pids = descendantsOf(killed.child.pid);
  killAfterTest(pids);
  expect(pids.length).toBeGreaterThan(2);
  killed.child.kill('SIGKILL');
  await until(() => expect(pids.filter(isAlive)).toEqual([]));
  expect(await (await startPlatform(cwd, dir)).ask()).toMatch(/seen [34]/);
});

test.runIf(IS_LINUX)('a folder in format 1 opens, and its flow outlasts a deploy that fails', async () => {
  const cwd = scratch({ 'bad.mjs': 'throw new Error("no"); export default {};' });
  cpSync(FORMAT_1, join(cwd, 'edge'), { recursive: true });
  const platform = await startPlatform(cwd, 'edge', '--no-sandbox');
  expect((await platform.status()).functions).toMatchObject([{ name: 'count', state: 'asleep', limits: { units: 1 } }]);
  const flags = ['--tenant', '7', '--platform', 'edge', '--max-disk', '1'];
  const failed = await snf(['deploy', 'count', '--nf', './bad.mjs', ...flags], { cwd });
  expect(failed.status).not.toBe(0);
  expect(await platform.ask()).toBe('seen 3');
  platform.child.kill('SIGTERM');
  expect((await platform.done).status).toBe(0);
});

test.runIf(IS_LINUX)('on a mirror a function is told so and billed, and nothing is sent back', async () => {
  const cwd = scratch({ 'watch.mjs': WATCH });
  const { peer, send, child, done } = await startPlatform(cwd, 'edge', '--mirror');
  const deployed = await snf(['deploy', 'watch', '--tenant', '7', '--nf', './watch.mjs', '--platform', 'edge'], {
    cwd,
  });
  expect(deployed.status, deployed.stderr).toBe(0);
  for (const srcPort of [1000, 1001]) send(7, srcPort);
  await until(async () => {
    const { stdout } = await snf(['logs', 'watch', '--events', '--platform', 'edge'], { cwd });
    expect(jsonLines(stdout).map(({ data }) => data)).toEqual([{ isMirror: true }, { isMirror: true }]);
  });
  child.kill('SIGTERM');
  expect((await done).status).toBe(0);
  const usage = jsonLines(readFileSync(join(cwd, 'edge', 'usage.jsonl'), 'utf8'));
  expect(usage.reduce((sum, { packets }) => sum + packets, 0)).toBe(2);
  peer.socket.send('last', peer.port, '127.0.0.2');
  await until(() => expect(peer.heard.map(({ bytes }) => `${bytes}`)).toEqual(['last']));
});
