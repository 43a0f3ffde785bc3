import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ServiceStatus } from '@snf/service';
import { Sender } from '../apps/testbed/system/support/lab-sender.ts';
import { freeTcpPort, Service } from '../apps/testbed/system/support/lab-service.ts';
import { snfCommand } from './peers/snf.ts';

const DEFAULT_SECONDS: number = 300;
const STEPS: number = 10;
const IDLE_SECONDS: number = 10;
const CALIBRATION_SECONDS: number = 3;
/** The unit of CPU time in /proc. */
const TICK_MS: number = 10;

/** The sender shares the cores, so it can offer twice the service's rate only if the service waits for something. */
const SLOW_NF: string = `const cell = new Int32Array(new SharedArrayBuffer(4));
export default { name: 'slow', processPacket() { Atomics.wait(cell, 0, 0, 0.1); return 'forward'; } };`;

interface Process {
  name: string;
  pid: number;
}

function overloadSeconds(): number {
  const text = process.env.SNF_OVERLOAD_SECONDS;
  const seconds = Number(text ?? DEFAULT_SECONDS);
  if (Number.isFinite(seconds) && seconds > 0) return seconds;
  throw new Error(`SNF_OVERLOAD_SECONDS is "${text}": expected a number above 0`);
}

function processesOf(service: Service, status: ServiceStatus): Process[] {
  const children = status.processes.map(({ role, id, place }) => ({ name: `${role} ${id}`, pid: Number(place) }));
  return [{ name: 'snf', pid: Number(service.program.child.pid) }, ...children];
}

/** Empty if the process has gone. */
function procFile(pid: number, name: string): string {
  try {
    return readFileSync(`/proc/${pid}/${name}`, 'utf8');
  } catch {
    return '';
  }
}

function cpuMs({ pid }: Process): number {
  const stat = procFile(pid, 'stat');
  const [user, system] = stat.slice(stat.lastIndexOf(')')).split(' ').slice(12, 14);
  return (Number(user) + Number(system)) * TICK_MS;
}

function residentMiB({ pid }: Process): string {
  const kiB = procFile(pid, 'status').match(/^VmRSS:\s*(\d+)/m)?.[1];
  return kiB === undefined ? '-' : (Number(kiB) / 1024).toFixed(0);
}

async function measureIdle(service: Service): Promise<void> {
  // When the service is ready, spare processes are still starting, and it has yet to rehearse.
  await sleep(5000);
  const processes = processesOf(service, await service.status());
  const totalMs = (): number => processes.reduce((sum, process) => sum + cpuMs(process), 0);
  const beforeMs = totalMs();
  await sleep(IDLE_SECONDS * 1000);
  const usedMs = totalMs() - beforeMs;
  const percent = (usedMs / (IDLE_SECONDS * 10)).toFixed(1);
  console.log(
    `Idle: ${processes.length} processes used ${usedMs} ms of CPU in ${IDLE_SECONDS} s, ${percent}% of a core.`,
  );
}

/** Packets per second that were sent and released, and the status at the end. */
async function offer(
  service: Service,
  sender: Sender,
  packetsPerSecond: number,
  seconds: number,
): Promise<{ sent: number; released: number; answerMs: number; status: ServiceStatus }> {
  const before = { out: (await service.status()).counters.packets.out, sent: sender.counts.sent };
  const timeAnswer = async (): Promise<number> => {
    await sleep(seconds * 500);
    const startMs = performance.now();
    await service.get('/readyz');
    return performance.now() - startMs;
  };
  const [answerMs] = await Promise.all([timeAnswer(), sender.send(packetsPerSecond, seconds)]);
  const status = await service.status();
  const released = (status.counters.packets.out - before.out) / seconds;
  return { sent: (sender.counts.sent - before.sent) / seconds, released, answerMs, status };
}

async function measureOverload(service: Service, sender: Sender, seconds: number): Promise<void> {
  await offer(service, sender, Infinity, CALIBRATION_SECONDS);
  let { released } = await offer(service, sender, Infinity, CALIBRATION_SECONDS);
  console.log(
    `Overload: a slow NF and nat on two units, over VXLAN on loopback for ${seconds} s; 1000 flows, 1000-byte payloads, 2% malformed.`,
  );
  console.log('The sender aims at twice the best rate so far, and shares the cores with the service.');
  const table = new Map<string, string[]>();
  for (let index = 0; index < STEPS; index++) {
    const step = await offer(service, sender, 2 * released, seconds / STEPS);
    released = Math.max(released, step.released);
    const cells = [
      ['seconds', (((index + 1) * seconds) / STEPS).toFixed(0)],
      ['sent, kpps', (step.sent / 1000).toFixed(1)],
      ['released, kpps', (step.released / 1000).toFixed(1)],
      ['sent / released', (step.sent / step.released).toFixed(1)],
      ['curl /readyz, ms', step.answerMs.toFixed(0)],
      ...processesOf(service, step.status).map((process) => [`${process.name}, MiB`, residentMiB(process)]),
    ];
    for (const [name, cell] of cells) table.set(name, (table.get(name) ?? Array(STEPS).fill('-')).with(index, cell));
  }
  for (const [name, cells] of table) console.log(name.padEnd(20) + cells.map((cell) => cell.padStart(7)).join(''));

  const { counters } = await service.until('the queues to empty', ({ inFlight }) => inFlight === 0);
  const { packets, discards, recoveries } = counters;
  const list = (counts: object): string =>
    Object.entries(counts)
      .map((entry) => entry.join(' '))
      .join(', ');
  console.log(`Sent ${sender.counts.sent}: ${list({ released: packets.out, ...packets.causes, ...discards })}.`);
  console.log(`Recoveries: ${list(recoveries)}.`);
  if (packets.lost > 0) throw new Error(`the service lost ${packets.lost} packets that it had admitted`);
}

/** The CPU of an idle service, and then each process's resident memory while it gets twice what it can take. */
export async function benchOverload(folder: string): Promise<void> {
  const seconds = overloadSeconds();
  if (process.platform !== 'linux') {
    console.log('Overload: skipped, since it reads /proc.');
    return;
  }
  const sender = await Sender.open();
  const slow = join(folder, 'slow.js');
  writeFileSync(slow, SLOW_NF);
  const flags = ['--nf', `${slow},nat`, '--set', 'units.min=2', '--set', 'units.max=2', ...sender.flags];
  const service = new Service(snfCommand('serve', ...flags), await freeTcpPort());
  try {
    await service.ready();
    await measureIdle(service);
    await measureOverload(service, sender, seconds);
  } finally {
    await service.stop();
    sender.close();
  }
}
