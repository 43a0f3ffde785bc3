import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { createServer as createTlsServer } from 'node:tls';
import { generateWorkload } from '@snf/capture';
import { connectRedis } from '@snf/host/redis';
import { describe, expect, it, onTestFinished } from 'vitest';
import { scratch, snf, startSnf } from '../test/support/snf.ts';
import { outcomeOf, outputFlags, WITNESS_NF } from './support/outcome.ts';
import { waitFor } from './support/wait.ts';

const PASSWORD = 'hush-hush';
const CAPTURE = Buffer.concat([...generateWorkload({ packets: 3000, flows: 100, sizeBytes: 200, rateBps: 20e6 })]);
const HALF = Math.floor(CAPTURE.length / 2);
const RUN = ['run', '-', '--nf', './nf.mjs,nat'];
const sets = (...settings: string[]) => settings.flatMap((setting) => ['--set', setting]);
const EXTERNAL = [...RUN, '--engine', 'cluster', ...sets('stateTransfer=external', 'units.min=3', 'units.max=3')];
const moving = (url: string) => [...EXTERNAL, ...sets('assigner=round-robin', `store=${url}`), ...outputFlags('out')];

async function startRedis() {
  const probe = createServer().listen(0, '127.0.0.1');
  await once(probe, 'listening');
  const port = `${(probe.address() as AddressInfo).port}`;
  await once(probe.close(), 'close');
  const flags = ['--bind', '127.0.0.1', '--port', port, '--save', '', '--requirepass', PASSWORD];
  const server = spawn('redis-server', flags, { cwd: scratch({}) });
  const exited = once(server, 'exit');
  const stop = async () => void (server.kill('SIGKILL') && (await exited));
  onTestFinished(stop);
  let log = '';
  server.stdout.on('data', (chunk) => (log += chunk));
  await waitFor('Redis', () => log.includes('Ready to accept'));
  const env = { ...process.env, REDISCLI_AUTH: PASSWORD };
  const ask = (...words: string[]) => execFileSync('redis-cli', ['-p', port, ...words], { env, encoding: 'utf8' });
  return { url: `redis://:${PASSWORD}@127.0.0.1:${port}`, ask, stop };
}

async function expectInlinesOutcome(run: Awaited<ReturnType<typeof snf>>, cwd: string) {
  const inline = await snf([...RUN, '--engine', 'inline', ...outputFlags('inline')], { cwd, input: CAPTURE });
  expect(outcomeOf(run, cwd, 'out')).toEqual(outcomeOf(inline, cwd, 'inline'));
  expect(run.stdout + run.stderr).not.toContain(PASSWORD);
}

async function runHalf(url: string, cwd: string, flags: string[] = []) {
  const started = startSnf([...moving(url), ...flags], { cwd, input: CAPTURE.subarray(0, HALF), keepStdin: true });
  const output = join(cwd, 'out.pcap');
  await waitFor('some output', () => existsSync(output) && statSync(output).size > HALF / 4);
  return started;
}

describe('state transfer through Redis', () => {
  it.each([
    ['unpaced', []],
    ['paced, with two controllers', ['--speed', '1', ...sets('controllers=2')]],
    ['with the packet detector and a killed unit', [...sets('detector=packet'), '--kill', 'unit@2000']],
  ])('gives the output of inline, %s', async (_, flags: string[]) => {
    const { url, ask } = await startRedis();
    const cwd = scratch({ 'nf.mjs': WITNESS_NF });
    // A replay keeps each flow on one unit, so some packets must be through before the kill, or none would pull.
    const { child, done } = await runHalf(url, cwd, flags);
    child.stdin.end(CAPTURE.subarray(HALF));
    const run = await done;
    await expectInlinesOutcome(run, cwd);
    expect(run.stderr).not.toContain('the store failed');
    const info = ask('INFO', 'all');
    const count = (pattern: RegExp) => Number(info.match(pattern)?.[1]);
    const keys = count(/db0:keys=(\d+)/);
    // Every write but a key's first is a hit too.
    const readHits = count(/keyspace_hits:(\d+)/) - (count(/cmdstat_getrange:calls=(\d+)/) - keys);
    const { pulled } = run.json().state;
    expect(pulled).toBeGreaterThan(100);
    // Loggers serve at most one move per flow.
    expect(readHits).toBeGreaterThanOrEqual(pulled - (flags.includes('--kill') ? 100 : 0));
    expect(count(/expires=(\d+)/)).toBe(keys);
  });

  it('pulls from peers, and says so, when Redis starts to refuse writes', async () => {
    const { url, ask } = await startRedis();
    const cwd = scratch({ 'nf.mjs': WITNESS_NF });
    const { child, done } = await runHalf(url, cwd);
    ask('CONFIG', 'SET', 'maxmemory', '1');
    child.stdin.end(CAPTURE.subarray(HALF));
    const run = await done;
    await expectInlinesOutcome(run, cwd);
    expect(run.stderr).toContain('the store failed');
  });

  it('goes on through Redis after its connections were closed', async () => {
    const { url, ask } = await startRedis();
    const cwd = scratch({ 'nf.mjs': WITNESS_NF });
    const { child, done } = await runHalf(url, cwd);
    expect(Number(ask('CLIENT', 'KILL', 'TYPE', 'normal'))).toBeGreaterThan(1);
    child.stdin.end(CAPTURE.subarray(HALF));
    const run = await done;
    await expectInlinesOutcome(run, cwd);
    expect(run.stderr).not.toContain('the store failed');
  });

  it('trusts the authority of NODE_EXTRA_CA_CERTS in every unit', async () => {
    const cwd = scratch({ 'nf.mjs': WITNESS_NF });
    const subject = '-subj /CN=store -addext subjectAltName=IP:127.0.0.1';
    const request = `req -x509 -newkey ed25519 -nodes -keyout key.pem -out cert.pem ${subject}`;
    execFileSync('openssl', request.split(' '), { cwd, stdio: 'pipe' });
    const [key, cert] = ['key.pem', 'cert.pem'].map((name) => readFileSync(join(cwd, name)));
    const url = new URL((await startRedis()).url);
    const redisPort = Number(url.port);
    const proxy = createTlsServer({ key, cert }, (client) =>
      pipeline(client, connect(redisPort, '127.0.0.1'), client, () => {}),
    );
    onTestFinished(() => void proxy.close());
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    url.protocol = 'rediss';
    url.port = `${(proxy.address() as AddressInfo).port}`;
    const env = { NODE_EXTRA_CA_CERTS: join(cwd, 'cert.pem') };
    await expectInlinesOutcome(await snf(moving(url.href), { cwd, input: CAPTURE, env }), cwd);
  });

  it('fails when Redis goes away', async () => {
    const { url, stop } = await startRedis();
    const { done } = await runHalf(url, scratch({ 'nf.mjs': WITNESS_NF }));
    await stop();
    expect(await done).toMatchObject({ status: 1, stderr: expect.stringContaining('lost the store at redis://127') });
  });

  it('leaves the password out of reports', async () => {
    const { url } = await startRedis();
    const cwd = scratch({ 'nf.mjs': WITNESS_NF });
    await snf([...moving(url), '--report', 'out.html'], { cwd, input: CAPTURE });
    const page = readFileSync(join(cwd, 'out.html'), 'utf8');
    expect(page.includes('store=redis://127.0.0.1')).toBe(true);
    expect(page.includes(PASSWORD)).toBe(false);
  });

  it('never replaces a later clock', async () => {
    const redis = await connectRedis({ url: (await startRedis()).url, prefix: 'test' }, () => {});
    for (const clock of [5, 2 ** 40, 7]) {
      const delta = Buffer.alloc(16);
      delta.writeDoubleLE(clock, 4);
      await redis.write(['flow'], [delta]);
    }
    const [held] = await redis.read(['flow']);
    redis.close();
    expect(held?.readDoubleLE(4)).toBe(2 ** 40);
  });

  it('names what is wrong with the store, but never its password', async () => {
    const { url, stop } = await startRedis();
    const cwd = scratch({ 'nf.mjs': WITNESS_NF });
    const expectRefusal = async (flags: string[], status: number, cause: RegExp) => {
      const run = await snf([...EXTERNAL, ...flags], { cwd, input: CAPTURE });
      expect(run).toMatchObject({ status, stderr: expect.stringMatching(cause) });
      expect(run.stderr).not.toContain(PASSWORD);
    };
    await expectRefusal([], 2, /set store to its redis:\/\/ URL/);
    await expectRefusal(sets(`store=${url}/first`), 2, /store: expected redis:/);
    await expectRefusal(sets(`stor=${url}`), 2, /unknown key/);
    await expectRefusal(sets(`store=${url.replace('@', '2@')}`), 1, /cannot use the store.*WRONGPASS/);
    await stop();
    await expectRefusal(sets(`store=${url}`), 1, /cannot use the store at redis:\/\/127.*ECONNREFUSED/);
  });
});
