import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Limits, LogLine } from '@snf/platform';
import { startInstance } from '@snf/platform/sandbox/instance';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { packFunction } from '../src/platform/pack.ts';

const BUNDLE = fileURLToPath(new URL('../../../dist', import.meta.url));
const LIMITS: Limits = { units: 1, memoryBytes: 600e6, diskBytes: 4e6, logLinesPerSecond: 20 };
const WAIT = 'await new Promise(() => {});';

async function listener(at: { path: string } | { host: string; port: number }) {
  const server = createServer((socket) => socket.on('error', () => {}).resume());
  onTestFinished(() => void server.close());
  await once(server.listen(at), 'listening');
  return server;
}

async function site() {
  const folder = mkdtempSync(join(tmpdir(), 'snf-sandbox-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [stateFolder, portSocket, project] = ['state', 'port', 'project'].map((name) => join(folder, name));
  for (const path of [stateFolder, project]) mkdirSync(path);
  await listener({ path: portSocket });
  const log: LogLine[] = [];
  let versions = 0;
  /** The code runs when the NF's file is loaded. */
  function pack(code: string, set: string[] = []) {
    const nf = join(project, `probe${versions++}.js`);
    const imports = ['fs', 'net', 'child_process'].map((name) => `import ${name} from 'node:${name}';`).join('');
    writeFileSync(nf, `${imports}\n${code}\nexport default { name: 'probe', processPacket: () => 'forward' };`);
    return packFunction({ nf, set, project, platform: join(folder, 'edge') });
  }
  async function start(code: string, { isSandboxed = true, limits = {}, set = [] as string[] } = {}) {
    const options = { name: 'probe', tenant: '7', stateFolder, portSocket, isSandboxed, isMirror: false, events() {} };
    const instance = startInstance(
      { ...options, package: await pack(code, set), limits: { ...LIMITS, ...limits }, log: (line) => log.push(line) },
      BUNDLE,
    );
    onTestFinished(() => instance.kill());
    return instance;
  }
  return { folder, stateFolder, log, pack, start };
}

describe.skipIf(process.platform !== 'linux')('a function', () => {
  it.each([true, false])('reaches the host only without the sandbox (sandboxed: %s)', async (isSandboxed) => {
    const { folder, log, start } = await site();
    writeFileSync(join(folder, 'secret'), 'secret', { mode: 0o644 });
    const { port } = (await listener({ host: '127.0.0.1', port: 0 })).address() as AddressInfo;
    await listener({ path: `\0${folder}` });
    const neighbour = spawn('sleep', ['600'], { env: { PATH: process.env.PATH, SNF_MARK: 'marked' } });
    onTestFinished(() => void neighbour.kill());
    const instance = await start(
      `const can = (act) => { try { return act() !== false; } catch { return false; } };
      const dials = (to) => new Promise((end) => net.connect(to, () => end(true)).on('error', () => end(false)));
      const read = (path) => fs.readFileSync(path, 'utf8');
      console.log(JSON.stringify({
        file: can(() => read(['${folder}', 'secret'].join('/'))),
        write: can(() => fs.writeFileSync(['${folder}', 'new'].join('/'), '')),
        loopback: await dials({ host: '127.0.0.1', port: ${port} }),
        abstract: await dials({ path: '\\0${folder}' }),
        environment: can(() => read('/proc/${neighbour.pid}/environ').includes('marked')),
        seesPlatform: can(() => read('/proc/${process.pid}/cmdline').includes('vitest')),
        signalsPlatform: can(() => process.kill(${process.pid}, 0)),
        signalsNeighbour: can(() => process.kill(${neighbour.pid}, 0)),
        writesProc: can(() => fs.writeFileSync('/proc/self/comm', 'probe')),
      }));
      console.log(JSON.stringify([process.env, process.getuid() === 0, /CapEff:\\s+0+\\n/.test(read('/proc/self/status'))]));
      ${WAIT}`,
      { isSandboxed },
    );
    await Promise.race([instance.ready, vi.waitFor(() => expect(log).toHaveLength(2), 30_000)]);
    const [reach, [environment, isRoot, isPowerless]] = log.map(({ msg }) => JSON.parse(msg));
    expect(Object.keys(reach)).toHaveLength(9);
    expect(Object.keys(reach).filter((way) => reach[way] === isSandboxed)).toEqual([]);
    expect(environment).toEqual({});
    if (isSandboxed) expect({ isRoot, isPowerless }).toEqual({ isRoot: false, isPowerless: true });
  });

  const fork = `for (let n = 0; n < 14; n++) child_process.spawn(process.execPath, ['-e', 'setInterval(() => {}, 1e6)'], { detached: true });`;
  const fill = (name: string) => `fs.writeFileSync('/state/${name}', Buffer.alloc(3e6));`;
  it.each([
    ['memory limit of 600 MB', 'globalThis.kept = Buffer.alloc(700e6, 1);'],
    ['limit of 12 processes', fork],
    ['disk limit of 4 MB', fill('a') + fill('b')],
    ['disk limit of 4 MB', `${fill('a')} fs.openSync('/state/a'); fs.unlinkSync('/state/a'); ${fill('b')}`],
    ['disk limit of 256 files', `for (let n = 0; n < 300; n++) fs.writeFileSync('/state/' + n, '');`],
  ])('is ended at its %s', async (limit, code) => {
    const instance = await (await site()).start(code + WAIT);
    expect(await instance.exited).toContain(limit);
    await expect(instance.ready).rejects.toThrow(limit);
  });

  it('has its output cut and counted, its exited children billed, and its error placed', async () => {
    const { log, start } = await site();
    const instance = await start(
      `for (let n = 0; n < 100; n++) fs.writeSync(1, n === 0 ? '\\x1b'.repeat(30000) + '\\n' : 'line\\n');
      child_process.spawnSync(process.execPath, ['-e', 'while (process.cpuUsage().user < 5e5);']);
      throw new Error('my own');`,
    );
    await expect(instance.ready).rejects.toThrow(/my own\n.*probe0\.js:4:/);
    expect(log[0].msg).toBe('\ufffd'.repeat(16_384));
    const dropped = log.reduce((sum, { lines = 0 }) => sum + Number(lines), 0);
    expect(dropped).toBeGreaterThan(0);
    expect(dropped + log.filter(({ stream }) => stream === 'stdout').length).toBe(100);
    expect(instance.busyUs()).toBeGreaterThan(500_000);
  });

  it('leaves flows in a newer format as they are', async () => {
    const { stateFolder, start } = await site();
    writeFileSync(join(stateFolder, 'snf-state.json'), JSON.stringify({ format: 'snf-state', version: 99 }));
    const instance = await start('');
    await expect(instance.ready).rejects.toThrow('a newer snf wrote it');
    await instance.kill();
    expect(readdirSync(stateFolder)).toContain('snf-state.json');
  });

  it('starts on a damaged folder, stays within its units, and outlives a failed reload', async () => {
    const { stateFolder, log, pack, start } = await site();
    writeFileSync(join(stateFolder, 'snf-state.json'), 'damaged');
    mkdirSync(join(stateFolder, 'closed'), { mode: 0 });
    const instance = await start('', { set: ['units.min=20', 'loggers=8'] });
    await instance.ready;
    expect(log).toContainEqual(expect.objectContaining({ settings: expect.arrayContaining(['units.min', 'loggers']) }));
    expect(log).toContainEqual(expect.objectContaining({ msg: 'the saved flows were given up' }));
    await expect(instance.reload(await pack(`throw new Error('broken');`))).rejects.toThrow('broken');
    await vi.waitFor(async () => expect(await instance.status()).toEqual({ units: 1, liveFlows: 0 }), 30_000);
    await instance.sleep();
    expect(await instance.exited).toBe('it went to sleep');
    expect(readdirSync(stateFolder)).not.toContain('closed');
  });
});
