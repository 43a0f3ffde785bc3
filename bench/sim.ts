import { join } from 'node:path';
import type { Summary } from '@snf/core';
import { execute } from './peers/race.ts';
import { snfCommand } from './peers/snf.ts';

const PACKETS: number = 1_000_000;

const WORKLOADS: Record<string, { gen: string[]; sets: string[] }> = {
  '64 bytes, 1 Gbps': { gen: ['--size=64'], sets: [] },
  'mixed sizes, 1 Gbps': { gen: [], sets: [] },
  'mixed sizes, 5 Gbps': { gen: ['--rate=5Gbps'], sets: ['units.max=100'] },
  'mixed sizes, 60 Gbps, 100 units': { gen: ['--rate=60Gbps'], sets: ['units.min=100'] },
};

/** How fast the simulator itself runs the NAT, beside the inline engine. */
export function benchSim(folder: string): void {
  const path = join(folder, 'sim.pcap');
  console.log(`Simulator: nat on ${PACKETS / 1e6}M bursty packets, one run each`);
  for (const [name, { gen, sets }] of Object.entries(WORKLOADS)) {
    execute(snfCommand('gen', '-o', path, `--packets=${PACKETS}`, ...gen));
    const [sim, inline] = ['sim', 'inline'].map((engine) => {
      const flags = ['--nf=nat', '--json', `--engine=${engine}`, ...sets.map((setting) => `--set=${setting}`)];
      return PACKETS / (JSON.parse(execute(snfCommand('run', path, ...flags))) as Summary).seconds.processing;
    });
    console.log(`  ${name.padEnd(32)} ${Math.round(sim / 1000)}k packets/s, ${(sim / inline).toFixed(2)} times inline`);
  }
}
