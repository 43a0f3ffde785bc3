import { once } from 'node:events';
import { snfCommand } from '../peers/snf.ts';
import { compiledCommand } from './compiled.ts';
import type { Lab, Way } from './lab.ts';

const CLIENT: string = '10.0.0.2';
const PUBLIC: string = '203.0.113.1';
export const NAT: string[] = ['--nf', 'nat', '--set', 'nf.nat.inside=10.0.0.0/24', '--set', `nf.nat.public=${PUBLIC}`];
const NFT_NAT: string = `table ip nat { chain out { type nat hook postrouting priority srcnat; ip saddr 10.0.0.0/24 snat to ${PUBLIC}; }; }`;
const INGRESS: Record<Way, string[]> = {
  tun: ['--tun', 'snf0'],
  vxlan: ['--vxlan', '100.64.0.2:4789', '--peer', '100.64.0.1'],
};

/** Stops what was started, and throws if its own account is wrong. */
export type Audit = () => Promise<void>;

/** What stands between the lab's client and its server. */
export interface Path {
  readonly name: string;
  readonly way: Way;
  /** The client's address as the server must see it. */
  readonly seenAs: string;
  /** Whether the client and the server send segments of up to 64 KB. */
  readonly offloads?: boolean;
  start(lab: Lab): Promise<Audit | undefined>;
}

interface Summary {
  readonly packets: { readonly in: number; readonly out: number };
  readonly counters: Record<string, number>;
}

export const NFTABLES: Path = {
  name: 'nftables NAT',
  way: 'tun',
  seenAs: PUBLIC,
  async start(lab: Lab): Promise<undefined> {
    await lab.run('nf', 'ip', 'rule', 'delete', 'iif', 'eth0');
    await lab.run('nf', 'nft', NFT_NAT);
  },
};

/** As a network card does by default, and a veth pair does not: it merges a peer's datagrams as they arrive. */
export function withGro(path: Path, name: string): Path {
  async function start(lab: Lab): Promise<Audit | undefined> {
    await lab.run('nf', 'ethtool', '-K', 'eth0', 'gro', 'on');
    await lab.run('router', 'ethtool', '-K', 'to-nf', 'tso', 'off');
    return path.start(lab);
  }
  return { ...path, name, start };
}

export function bareLoop(way: Way, offloads: boolean = false): Path {
  const place = way === 'vxlan' ? ['vxlan', '100.64.0.2', '4789'] : [offloads ? 'offloads' : 'tun', 'snf0'];
  const start = async (lab: Lab): Promise<undefined> =>
    void lab.start('nf', ...compiledCommand('bench/live/bare.ts', ...place));
  return { name: `A bare Node loop on ${way.toUpperCase()}`, way, seenAs: CLIENT, offloads, start };
}

/** `nf` is nat, or an NF in this folder that counts its packets. */
export function service(nf: 'nat' | 'count' | 'count-headers', way: Way, offloads: boolean = false): Path {
  const name = `snf ${nf} on ${way.toUpperCase()}`;
  const chain = nf === 'nat' ? NAT : ['--nf', `./bench/live/${nf}.ts`];
  async function start(lab: Lab): Promise<Audit> {
    if (way === 'vxlan' && offloads) await lab.run('router', 'ethtool', '-K', 'vx0', 'tx', 'on');
    const child = lab.start('nf', ...snfCommand('serve', ...INGRESS[way], ...chain, '--json'));
    const closed = once(child, 'close');
    let output = '';
    child.stdout?.on('data', (part) => {
      output += part;
    });
    return async (): Promise<void> => {
      child.kill();
      const [status] = await closed;
      if (status !== 0) throw new Error(`${name} exited with ${status}`);
      const { packets, counters } = JSON.parse(output) as Summary;
      const counted = counters['count.packets'];
      if (nf !== 'nat' && counted !== packets.out)
        throw new Error(`${name} counted ${counted} of ${packets.out} packets`);
    };
  }
  return { name, way, seenAs: nf === 'nat' ? PUBLIC : CLIENT, offloads, start };
}
