import { spawnSync } from 'node:child_process';
import { loadavg } from 'node:os';
import { buildSync } from 'esbuild';
import { Lab, type Way } from './live-lab.ts';
import { snfCommand } from './peers/snf.ts';

const SECONDS: number = 3;
export const NAT: string[] = [
  '--nf',
  'nat',
  '--set',
  'nf.nat.inside=10.0.0.0/24',
  '--set',
  'nf.nat.public=203.0.113.1',
];
const NFT_NAT: string =
  'table ip nat { chain out { type nat hook postrouting priority srcnat; ip saddr 10.0.0.0/24 snat to 203.0.113.1; }; }';

/** Compiled here, so that it is one process with no loader in its way. */
export function compiledCommand(entry: string, ...args: string[]): string[] {
  const { outputFiles } = buildSync({
    entryPoints: [entry],
    bundle: true,
    // Linux takes 128 KiB in one argument.
    minify: true,
    format: 'esm',
    platform: 'node',
    external: ['koffi'],
    conditions: ['snf-source'],
    write: false,
  });
  return [process.execPath, '--input-type=module', '--eval', outputFiles[0].text, ...args];
}

interface Path {
  readonly name: string;
  readonly way: Way;
  /** Whether the other paths of its way are measured against it. */
  readonly isBare?: boolean;
  /** Whether the client and the server send segments of up to 64 KB. */
  readonly offloads?: boolean;
  start(lab: Lab): void | Promise<void>;
}

const PATHS: Path[] = [
  {
    name: 'nftables NAT',
    way: 'tun',
    async start(lab: Lab): Promise<void> {
      await lab.run('nf', 'ip', 'rule', 'delete', 'iif', 'eth0');
      await lab.run('nf', 'nft', NFT_NAT);
    },
  },
  {
    name: 'bare Node reflector, VXLAN',
    way: 'vxlan',
    isBare: true,
    start: (lab) => lab.start('nf', ...compiledCommand('bench/live-bare.ts', 'vxlan', '100.64.0.2', '4789')),
  },
  {
    name: 'snf nat, VXLAN',
    way: 'vxlan',
    start: (lab) =>
      lab.start('nf', ...snfCommand('serve', '--vxlan', '100.64.0.2:4789', '--peer', '100.64.0.1', ...NAT)),
  },
  {
    name: 'bare Node loop, TUN',
    way: 'tun',
    isBare: true,
    start: (lab) => lab.start('nf', ...compiledCommand('bench/live-bare.ts', 'tun', 'snf0')),
  },
  {
    name: 'snf nat, TUN',
    way: 'tun',
    start: (lab) => lab.start('nf', ...snfCommand('serve', '--tun', 'snf0', ...NAT)),
  },
  {
    name: 'bare loop, TUN, offloads',
    way: 'tun',
    isBare: true,
    offloads: true,
    start: (lab) => lab.start('nf', ...compiledCommand('bench/live-bare.ts', 'offloads', 'snf0')),
  },
  {
    name: 'snf nat, TUN, offloads',
    way: 'tun',
    offloads: true,
    start: (lab) => lab.start('nf', ...snfCommand('serve', '--tun', 'snf0', ...NAT)),
  },
];

async function measure(path: Path): Promise<{ bps: number; rttMs: number }> {
  const lab = new Lab(path.way);
  try {
    await path.start(lab);
    await lab.ready(path.offloads);
    // The first second pays for compiling, and for processes that are still starting.
    await lab.throughputBps(1);
    const rttMs = await lab.medianRttMs();
    return { rttMs, bps: await lab.throughputBps(SECONDS) };
  } finally {
    await lab.close();
  }
}

export function whatIsMissing(...programs: string[]): string | undefined {
  if (process.platform !== 'linux' || process.getuid?.() !== 0) return 'root on Linux';
  return ['ip', 'ethtool', 'iperf3', 'ping', ...programs].find(
    (program) => spawnSync(program, ['-V']).error !== undefined,
  );
}

/** One TCP connection through the whole pipeline, loggers included, beside what bounds it. */
export async function benchLive(): Promise<void> {
  const missing = whatIsMissing('nft');
  if (missing !== undefined) {
    console.log(`Live traffic: skipped, since it needs ${missing}.`);
    return;
  }
  console.log(`Live traffic: iperf3 for ${SECONDS} s in network namespaces, and the median idle ping.`);
  console.log(`${''.padEnd(28)}   Mbit/s  of bare  RTT, ms     load`);
  const bareBps: Partial<Record<Way, number>> = {};
  for (const path of PATHS) {
    const { bps, rttMs } = await measure(path);
    const bare = bareBps[path.way];
    if (path.isBare) bareBps[path.way] = bps;
    const share = bare === undefined ? '' : (bps / bare).toFixed(2);
    const cells = [(bps / 1e6).toFixed(0), share, rttMs.toFixed(2), loadavg()[0].toFixed(1)];
    console.log(`${path.name.padEnd(28)}${cells.map((cell) => cell.padStart(9)).join('')}`);
  }
}
