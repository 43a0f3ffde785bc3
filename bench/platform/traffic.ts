import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { PlatformStatus, RouteCounts } from '@snf/platform';
import { freeTcpPort, launch, Service } from '../../apps/testbed/system/support/lab-service.ts';
import { Lab, whatIsMissing } from '../live/lab.ts';
import { NAT } from '../live/paths.ts';
import { snfCommand } from '../peers/snf.ts';
import { interrupted } from '../scaling/processes.ts';
import { PAYLOAD_BYTES, TimingSender } from '../scaling/sender.ts';
import { type Flood, flood } from './flood.ts';

const ROUNDS: number = 3;
const SECONDS: number = 3;
const LEAST_SHARE: number = 0.7;
const FLOODER: string = '127.0.0.3';
const NOISY_TENANT: number = 2;
/** The VNI of `TimingSender`, and of the lab's tunnel. */
const QUIET_TENANT: number = 1;
const QUIET_PACKETS_PER_SECOND: number = 1000;
const FLOOD_SECONDS: number = 10;
const LAST_REPLY_MS: number = 5000;

type Command = 'serve' | 'platform';

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

function verdict(isMet: boolean): string {
  return isMet ? 'met' : 'MISSED';
}

function argumentsOf(command: Command, dir: string): string[] {
  return command === 'serve' ? snfCommand('serve', ...NAT) : snfCommand('platform', dir);
}

async function deploy(dir: string, tenant: number): Promise<void> {
  const command = snfCommand('deploy', `f${tenant}`, `--tenant=${tenant}`, ...NAT, `--platform=${dir}`);
  const { status, stderr } = await launch(command).done;
  if (status !== 0) throw new Error(`snf deploy ended with status ${status}: ${stderr.trim()}`);
}

interface Site {
  readonly dir: string;
  readonly service: Service<PlatformStatus>;
  readonly quiet: TimingSender;
  readonly noisy: Omit<Flood, 'seconds'>;
}

/** The noisy tenant is served, and has been warmed up. */
async function onLoopback<T>(folder: string, command: Command, use: (site: Site) => Promise<T>): Promise<T> {
  const dir = mkdtempSync(join(folder, 'edge-'));
  const adminPort = await freeTcpPort();
  const quiet = await TimingSender.open();
  const service = new Service<PlatformStatus>(
    [...argumentsOf(command, dir), ...quiet.flags, '--peer', FLOODER],
    adminPort,
  );
  try {
    await service.ready();
    if (command === 'platform') await deploy(dir, NOISY_TENANT);
    const noisy = { address: FLOODER, port: quiet.port, tenant: NOISY_TENANT, payloadBytes: PAYLOAD_BYTES };
    await flood({ ...noisy, seconds: SECONDS });
    return await use({ dir, service, quiet, noisy });
  } finally {
    await service.stop();
    quiet.close();
  }
}

async function mostPacketsPerSecond({ noisy }: Site): Promise<number> {
  return (await flood({ ...noisy, seconds: SECONDS })).returned;
}

async function tcpBps(folder: string, command: Command): Promise<number> {
  const dir = mkdtempSync(join(folder, 'edge-'));
  const adminPort = await freeTcpPort();
  const lab = new Lab('vxlan');
  const tunnel = ['--vxlan', '100.64.0.2:4789', '--peer', '100.64.0.1'];
  const service = new Service([...argumentsOf(command, dir), ...tunnel], adminPort, lab.enter('nf'));
  try {
    await service.ready();
    if (command === 'platform') await deploy(dir, QUIET_TENANT);
    await lab.ready();
    await lab.throughputBps(SECONDS);
    return await lab.throughputBps(SECONDS);
  } finally {
    await service.stop();
    await lab.close();
  }
}

/** The two take turns, so that both meet the same noise. */
async function compare(work: string, unit: string, measure: (command: Command) => Promise<number>): Promise<void> {
  const rates: Record<Command, number[]> = { serve: [], platform: [] };
  for (let round = 0; round < ROUNDS; round++) {
    for (const command of ['serve', 'platform'] as const) {
      interrupted.throwIfAborted();
      rates[command].push(await measure(command));
    }
  }
  const share = median(rates.platform) / median(rates.serve);
  const all = (command: Command): string => `${command} ${rates[command].map((rate) => rate.toFixed(0)).join(', ')}`;
  console.log(
    `${work}: ${share.toFixed(2)} of snf serve, by the medians (${all('platform')}; ${all('serve')} ${unit}). ` +
      `Target ${LEAST_SHARE}: ${verdict(share >= LEAST_SHARE)}`,
  );
}

export async function benchThroughput(folder: string): Promise<void> {
  await compare(
    `One tenant's nat, 1000 UDP flows of ${PAYLOAD_BYTES}-byte payloads on loopback`,
    'kpps',
    async (command) => (await onLoopback(folder, command, mostPacketsPerSecond)) / 1e3,
  );
  const work = "One tenant's nat, one iperf3 connection in the lab";
  const missing = whatIsMissing();
  if (missing !== undefined) console.log(`${work}: skipped, since it needs ${missing}.`);
  else await compare(work, 'Mbit/s', async (command) => (await tcpBps(folder, command)) / 1e6);
}

export function benchNeighbour(folder: string): Promise<void> {
  return onLoopback(folder, 'platform', async (site) => {
    const { dir, service, quiet, noisy } = site;
    const most = await mostPacketsPerSecond(site);
    await deploy(dir, QUIET_TENANT);
    // A little over twice, for a sender that ends slightly behind. The quiet one begins before it, and ends after it.
    const [loud] = await Promise.all([
      flood({ ...noisy, packetsPerSecond: 2.1 * most, seconds: FLOOD_SECONDS }),
      quiet.send({ packetsPerSecond: QUIET_PACKETS_PER_SECOND, seconds: FLOOD_SECONDS + 2, flowOf: (n) => n % 100 }),
    ]);
    const lost = (): number => quiet.trips.filter(({ returnedMs }) => returnedMs === Infinity).length;
    for (const untilMs = quiet.elapsedMs + LAST_REPLY_MS; lost() > 0 && quiet.elapsedMs < untilMs; ) await sleep(20);
    const tripsMs = quiet.trips.map(({ sentMs, returnedMs }) => returnedMs - sentMs).sort((a, b) => a - b);
    const tripMs = (share: number): string => tripsMs[Math.floor(tripsMs.length * share)].toFixed(1);
    const kpps = (rate: number): string => `${(rate / 1e3).toFixed(0)} kpps`;
    const { functions } = await service.status();
    const trafficOf = (id: number): RouteCounts | undefined =>
      functions.find(({ tenant }) => tenant === `${id}`)?.traffic;
    console.log(
      `A noisy tenant, which alone passes ${kpps(most)}, offered ${kpps(loud.sent)} for ${FLOOD_SECONDS} s and got ` +
        `${kpps(loud.returned)} back. Its discards: ${JSON.stringify(trafficOf(NOISY_TENANT)?.discards)}.`,
    );
    if (lost() > 0) console.log(`The quiet tenant's traffic: ${JSON.stringify(trafficOf(QUIET_TENANT))}.`);
    const outcome = loud.sent < 2 * most ? 'NOT SHOWN, as the flood fell short of twice' : verdict(lost() === 0);
    console.log(
      `The quiet tenant beside it lost ${lost()} of ${tripsMs.length} packets; its round trip was ${tripMs(0.5)} ms ` +
        `at the median, and ${tripMs(0.99)} ms at p99. Target none lost: ${outcome}`,
    );
  });
}
