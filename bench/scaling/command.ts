import { join } from 'node:path';
import type { Summary } from '@snf/core';
import { launch } from '../../apps/testbed/system/support/lab-service.ts';
import { snfCommand } from '../peers/snf.ts';
import type { Plan } from './experiment.ts';
import { endedCpuSeconds, Family, interrupted } from './processes.ts';

const LIMIT_MINUTES: number = 10;

export interface Cost {
  readonly seconds: number;
  readonly cpuSeconds: number;
}

export interface Capture {
  readonly path: string;
  readonly packets: number;
  readonly flows: number;
}

async function snf(...args: string[]): Promise<{ stdout: string; cost: Cost }> {
  interrupted.throwIfAborted();
  const before = { ms: performance.now(), cpuSeconds: endedCpuSeconds() };
  const { child, done } = launch(snfCommand(...args));
  const family = new Family(child);
  const timer = setTimeout(() => family.end(), LIMIT_MINUTES * 60_000);
  try {
    const { status, stdout, stderr } = await done;
    const seconds = (performance.now() - before.ms) / 1000;
    if (status === null) throw new Error(`snf ${args[0]} was killed after ${seconds.toFixed(0)} s`);
    if (status !== 0) throw new Error(`snf ${args[0]} ended with status ${status}: ${stderr.trim()}`);
    return { stdout, cost: { seconds, cpuSeconds: endedCpuSeconds() - before.cpuSeconds } };
  } finally {
    clearTimeout(timer);
    family.end();
  }
}

/** `snf gen`, with packets and flows both times the plan's scale. It replaces the capture before it. */
export async function generate(plan: Plan, packets: number, flows: number, ...flags: string[]): Promise<Capture> {
  const scaled = (count: number): number => Math.ceil(count * plan.scale);
  const capture = { path: join(plan.folder, 'input.pcap'), packets: scaled(packets), flows: scaled(flows) };
  await snf('gen', '-o', capture.path, `--packets=${capture.packets}`, `--flows=${capture.flows}`, ...flags);
  return capture;
}

/** `snf run`. It throws unless every packet came out, since a run that sheds work would look fast. */
export async function run(capture: Capture, flags: readonly string[]): Promise<{ summary: Summary; cost: Cost }> {
  const { stdout, cost } = await snf('run', capture.path, '--json', ...flags);
  const summary = JSON.parse(stdout) as Summary;
  if (summary.packets.out !== capture.packets) {
    throw new Error(`${flags.join(' ')} did not forward every packet: ${JSON.stringify(summary.packets)}`);
  }
  return { summary, cost };
}

export function settings(...sets: string[]): string[] {
  return sets.map((set) => `--set=${set}`);
}

export function describe({ packets, flows }: Capture): string {
  return `${packets.toLocaleString('en')} packets in ${flows.toLocaleString('en')} flows`;
}
