import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { childrenOf } from '../../apps/testbed/test/support/processes.ts';
import { formatRecord, parseRecord, RECORD_NAME } from '../../packages/platform/src/folder/formats.ts';
import { interrupted, residentBytes } from '../scaling/processes.ts';
import { Edge } from './edge.ts';

/** A file to bundle, and a built-in NF whose flow a wake has to resume. */
const CHAIN: string = './examples/flow-log.ts,nat';
const ROUNDS: number = 5;
const SLEEPERS: number = 1000;
const WATCH_SECONDS: number = 20;
const SLEEP_SOON: readonly string[] = ['--sleep-after', '500ms'];

function report(work: string, values: readonly number[], unit: string, under: number): void {
  const sorted = [...values].sort((a, b) => a - b);
  const [median, most] = [sorted[sorted.length >> 1], sorted[sorted.length - 1]];
  const range = values.length > 1 ? ` (median of ${values.length}; ${sorted[0].toFixed(2)} to ${most.toFixed(2)})` : '';
  console.log(
    `${work}: ${median.toFixed(2)} ${unit}${range}. Target under ${under}: ${median < under ? 'met' : 'MISSED'}`,
  );
}

/** Of all its threads, to the nanosecond. */
function cpuSeconds(pid: number): number {
  const nsOf = (thread: string): number =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nsOf(thread), 0) / 1e9;
}

export function benchDeploy(folder: string): Promise<void> {
  return Edge.with(folder, async (edge) => {
    await edge.start();
    const [firsts, seconds]: number[][] = [[], []];
    for (let tenant = 1; tenant <= ROUNDS; tenant++) {
      for (const times of [firsts, seconds]) {
        times.push(await edge.deploy(`f${tenant}`, tenant, CHAIN));
        await edge.roundTrip(tenant);
      }
    }
    report(`snf deploy --nf ${CHAIN}, from the command's start to its exit`, firsts, 's', 3);
    report('The same over a function that runs', seconds, 's', 3);
  });
}

export function benchWake(folder: string): Promise<void> {
  return Edge.with(folder, async (edge) => {
    await edge.start(...SLEEP_SOON);
    await edge.deploy('f1', 1, CHAIN);
    await edge.roundTrip(1);
    const times: number[] = [];
    while (times.length < ROUNDS) {
      await edge.allAsleep();
      times.push(await edge.roundTrip(1));
    }
    report('A wake, from sending a packet until it is back', times, 's', 1);
  });
}

/** A sleeping function is its folder, so a copy under another name and tenant is what a deploy and a restart leave. */
function copyFunction(dir: string, name: string): void {
  const pathOf = (of: string): string => join(dir, 'functions', Buffer.from(of).toString('hex'));
  const record = parseRecord(readFileSync(join(pathOf(name), RECORD_NAME), 'utf8'));
  for (let tenant = 2; tenant <= SLEEPERS; tenant++) {
    const copy = { ...record, name: `f${tenant}`, tenant: `${tenant}` };
    cpSync(pathOf(name), pathOf(copy.name), { recursive: true });
    writeFileSync(join(pathOf(copy.name), RECORD_NAME), formatRecord(copy));
  }
}

export function benchSleepers(folder: string): Promise<void> {
  return Edge.with(folder, async (edge) => {
    await edge.start();
    await edge.deploy('f1', 1, CHAIN);
    await edge.stop();
    copyFunction(edge.dir, 'f1');
    await edge.start(...SLEEP_SOON);
    for (let round = 1; round <= ROUNDS; round++) await edge.roundTrip((round * SLEEPERS) / ROUNDS);
    const { functions } = await edge.allAsleep();
    const pid = edge.service.program.child.pid as number;
    if (functions.length !== SLEEPERS) throw new Error(`the platform has ${functions.length} functions`);
    if (childrenOf(pid).length > 0) throw new Error('a sleeping function has a process');
    const before = { cpuSeconds: cpuSeconds(pid), bytes: residentBytes(pid) ?? Number.NaN };
    await sleep(WATCH_SECONDS * 1000, undefined, { signal: interrupted });
    const share = (cpuSeconds(pid) - before.cpuSeconds) / WATCH_SECONDS;
    const bytes = Math.max(before.bytes, residentBytes(pid) ?? Number.NaN);
    console.log(
      `One function was deployed and its folder copied; ${ROUNDS} copies woke, passed a packet and slept again.`,
    );
    report(`${SLEEPERS} sleeping functions, the platform's resident memory`, [bytes / 1e6], 'MB', 200);
    report(`Its CPU time over ${WATCH_SECONDS} s`, [share * 100], '% of a core', 1);
  });
}
