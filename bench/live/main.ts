import { median } from '../peers/race.ts';
import { Lab, whatIsMissing } from './lab.ts';
import { type Audit, bareLoop, NFTABLES, type Path, service, withGro } from './paths.ts';

const ROUNDS: number = 5;
const SECONDS: number = 2;

interface Gauge {
  readonly unit: string;
  readonly digits: number;
  read(lab: Lab): Promise<number>;
}

const THROUGHPUT: Gauge = { unit: 'Mbit/s', digits: 0, read: async (lab) => (await lab.throughputBps(SECONDS)) / 1e6 };
const ROUND_TRIP: Gauge = { unit: 'ms', digits: 3, read: (lab) => lab.medianRttMs() };

async function prepare(path: Path, lab: Lab): Promise<Audit | undefined> {
  const audit = await path.start(lab);
  await lab.ready(path.offloads);
  const seenAs = await lab.echo();
  if (seenAs !== path.seenAs) throw new Error(`${path.name}: the server saw ${seenAs}, and not ${path.seenAs}`);
  return audit;
}

/** Each path has a network of its own, so that they can take turns. The first is the peer of the others. */
async function race(title: string, gauge: Gauge, paths: Path[]): Promise<void> {
  const missing = whatIsMissing('nft');
  if (missing !== undefined) {
    console.log(`${title}: skipped, since it needs ${missing}.`);
    return;
  }
  const labs: Lab[] = [];
  const readings: number[][] = paths.map(() => []);
  try {
    const audits: (Audit | undefined)[] = [];
    for (const path of paths) {
      const lab = new Lab(path.way);
      labs.push(lab);
      audits.push(await prepare(path, lab));
      // The first second pays for compiling, and for processes that are still starting.
      await lab.throughputBps(1);
    }
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, lab] of labs.entries()) readings[index].push(await gauge.read(lab));
    }
    for (const audit of audits) await audit?.();
  } finally {
    await Promise.all(labs.map((lab) => lab.close()));
  }
  console.log(`${title}; medians of ${ROUNDS} in turns.`);
  console.log(`${''.padEnd(28)}${[gauge.unit, 'of peer', 'least', 'most'].map((cell) => cell.padStart(9)).join('')}`);
  for (const [index, values] of readings.entries()) {
    const [middle, least, most] = [median(values), Math.min(...values), Math.max(...values)];
    const ratio = (middle / median(readings[0])).toFixed(2);
    const cells = [middle.toFixed(gauge.digits), ratio, least.toFixed(gauge.digits), most.toFixed(gauge.digits)];
    console.log(`${paths[index].name.padEnd(28)}${cells.map((cell) => cell.padStart(9)).join('')}`);
  }
}

/** One TCP connection, or one ping at a time, through the whole pipeline with its loggers. */
export const LIVE_PARTS: Record<string, () => Promise<void>> = {
  'live-tun': () =>
    race('Bulk TCP on TUN, with offloads', THROUGHPUT, [
      bareLoop('tun', true),
      service('nat', 'tun', true),
      service('count', 'tun', true),
      service('count-headers', 'tun', true),
    ]),
  'live-vxlan': () =>
    race('Bulk TCP on VXLAN, without offloads', THROUGHPUT, [
      NFTABLES,
      service('nat', 'vxlan'),
      service('count', 'vxlan'),
    ]),
  'live-vxlan-offloads': () =>
    race('Bulk TCP on VXLAN, with offloads that nftables has not', THROUGHPUT, [
      NFTABLES,
      withGro(service('nat', 'vxlan'), 'snf nat, GRO on its link'),
      { ...service('nat', 'vxlan', true), name: 'snf nat, sender offloads on' },
    ]),
  'live-idle-tun': () => race('The idle round trip on TUN', ROUND_TRIP, [bareLoop('tun'), service('nat', 'tun')]),
  'live-idle-vxlan': () =>
    race('The idle round trip on VXLAN', ROUND_TRIP, [bareLoop('vxlan'), service('nat', 'vxlan')]),
};

export async function benchLive(): Promise<void> {
  for (const part of Object.values(LIVE_PARTS)) await part();
}
