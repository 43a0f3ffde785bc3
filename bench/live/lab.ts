import { type ChildProcess, execFile, execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { compiledCommand } from './compiled.ts';

export type Way = 'vxlan' | 'tun';
type Role = 'client' | 'router' | 'server' | 'nf';

const SERVER: string = '192.0.2.1';
const PINGS: number = 50;
const PATIENCE_MS: number = 30_000;

let labs: number = 0;

export function whatIsMissing(...programs: string[]): string | undefined {
  if (process.platform !== 'linux' || process.getuid?.() !== 0) return 'root on Linux';
  return ['ip', 'ethtool', 'iperf3', 'ping', ...programs].find(
    (program) => spawnSync(program, ['-V']).error !== undefined,
  );
}

/** The network of examples/lab.sh, and the programs that were started in it. */
export class Lab {
  private readonly prefix: string = `snf-bench-${process.pid}-${labs++}`;
  private readonly children: ChildProcess[] = [];

  constructor(way: Way) {
    execFileSync('bash', ['examples/lab.sh', 'up', way, this.prefix]);
    process.once('SIGINT', this.interrupt);
  }

  async run(role: Role, ...command: string[]): Promise<string> {
    return (await promisify(execFile)('ip', this.inside(role, command), { timeout: PATIENCE_MS })).stdout;
  }

  start(role: Role, ...command: string[]): ChildProcess {
    const child = spawn('ip', this.inside(role, command), { stdio: ['ignore', 'pipe', 'ignore'] });
    child.stdout.resume();
    this.children.push(child);
    return child;
  }

  /** The command that runs another there. */
  enter(role: Role): string[] {
    return ['ip', ...this.inside(role, [])];
  }

  /** Resolves once the servers listen and packets get through to them. */
  async ready(offloads: boolean = false): Promise<void> {
    // Otherwise the kernel's own path would move 64 KB at a time, where the others move packets.
    for (const role of ['client', 'server'] as const)
      await this.run(role, 'ethtool', '-K', 'eth0', 'tx', offloads ? 'on' : 'off');
    this.start('server', 'iperf3', '--server', '--bind', SERVER);
    this.start('server', ...compiledCommand('bench/live/echo.ts', 'server', SERVER));
    await this.run('client', 'ping', '-c', '1', '-i', '0.2', '-w', '25', SERVER);
    const deadlineMs = performance.now() + PATIENCE_MS;
    while ((await this.run('server', 'ss', '-Hltn')).trim().split('\n').length < 2) {
      if (performance.now() > deadlineMs) throw new Error('the servers did not start');
      await sleep(20);
    }
  }

  async throughputBps(seconds: number): Promise<number> {
    const output = await this.run('client', 'iperf3', '--client', SERVER, '--time', `${seconds}`, '--json');
    const report = JSON.parse(output) as { error?: string; end: { sum_received: { bits_per_second: number } } };
    if (report.error !== undefined) throw new Error(`iperf3: ${report.error}`);
    return report.end.sum_received.bits_per_second;
  }

  /** Sends random bytes there and back, and throws unless they are the same. Returns the client's address as the server saw it. */
  async echo(): Promise<string> {
    return (await this.run('client', ...compiledCommand('bench/live/echo.ts', 'client', SERVER))).trim();
  }

  async medianRttMs(): Promise<number> {
    const output = await this.run('client', 'ping', '-c', `${PINGS}`, '-i', '0.01', SERVER);
    const timesMs = Array.from(output.matchAll(/time=([\d.]+)/g), (match) => Number(match[1])).sort((a, b) => a - b);
    if (timesMs.length !== PINGS) throw new Error(`${PINGS} pings got ${timesMs.length} answers`);
    return timesMs[timesMs.length >> 1];
  }

  async close(): Promise<void> {
    process.off('SIGINT', this.interrupt);
    const running = this.children.filter((child) => child.exitCode === null && child.signalCode === null);
    for (const child of running) child.kill();
    await Promise.all(running.map((child) => once(child, 'exit')));
    spawnSync('bash', ['examples/lab.sh', 'down', this.prefix], { stdio: 'inherit' });
  }

  private readonly interrupt = (): void => void this.close().then(() => process.exit(130));

  private inside(role: Role, command: string[]): string[] {
    return ['netns', 'exec', `${this.prefix}-${role}`, ...command];
  }
}
