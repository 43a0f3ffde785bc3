import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { writePcap } from '@snf/capture';
import { median } from '../peers/race.ts';
import { type Capture, type Cost, run } from '../scaling/command.ts';
import { writeOverlay } from './overlay.ts';

const ONE_RULE: string = 'alert ip any any -> any any (msg:"one rule"; content:"uid=0(root)"; sid:1;)\n';
const LEAST_SHARE: number = 0.2;
const LEAST_GAIN: number = 1.4;

interface Entrant {
  readonly name: string;
  readonly rules: string;
  readonly flags: readonly string[];
  readonly loads: Cost[];
  readonly runs: Cost[];
}

function folderFrom(variable: string, meaning: string): string {
  const path = process.env[variable];
  if (path === undefined) throw new Error(`set ${variable} to ${meaning}`);
  return path;
}

function countFrom(variable: string, fallback: number): number {
  const count = Number(process.env[variable] ?? fallback);
  if (!Number.isInteger(count) || count < 1) throw new Error(`${variable} must be a whole number of at least 1`);
  return count;
}

function netOf({ loads, runs }: Entrant, measure: keyof Cost): number {
  return median(runs.map((cost) => cost[measure])) - median(loads.map((cost) => cost[measure]));
}

/** The ids's speed with a real rule set, on real traces. The time of a run on no packets is taken off. */
export async function benchIds(folder: string): Promise<void> {
  const set = folderFrom('SNF_IDS_RULES', 'a folder of rule files');
  const traces = join(folderFrom('SNF_CORPUS', 'a folder whose traces/ holds Ethernet captures'), 'traces');
  const [path, emptyPath, eventsPath, one] = ['input.pcap', 'empty.pcap', 'events', 'one.rules'].map((name) =>
    join(folder, name),
  );
  const capture: Capture = { path, packets: writeOverlay(traces, countFrom('SNF_IDS_PACKETS', 1e6), path), flows: 0 };
  writeFileSync(emptyPath, writePcap([]));
  writeFileSync(one, ONE_RULE);
  const entrants: Entrant[] = [
    { name: 'inline, one rule', rules: one, flags: ['--engine=inline'], loads: [], runs: [] },
    { name: 'inline, the set', rules: set, flags: ['--engine=inline'], loads: [], runs: [] },
    { name: 'cluster, the set', rules: set, flags: [], loads: [], runs: [] },
  ];
  const digests = new Map<string, string>();
  for (let round = countFrom('SNF_IDS_ROUNDS', 3); round > 0; round--) {
    for (const { name, rules, flags, loads, runs } of entrants) {
      const all = ['--nf=ids', `--set=nf.ids.rules=${rules}`, `--events=${eventsPath}`, ...flags];
      loads.push((await run({ path: emptyPath, packets: 0, flows: 0 }, all)).cost);
      runs.push((await run(capture, all)).cost);
      const events = readFileSync(eventsPath);
      const digest = createHash('sha256').update(events).digest('hex');
      if (rules === set && events.length === 0)
        throw new Error(`${name}: there was no alert, so nothing shows that rules ran`);
      if ((digests.get(rules) ?? digest) !== digest)
        throw new Error(`${name}: the alerts differ from an earlier run's`);
      digests.set(rules, digest);
    }
  }
  console.log(`${capture.packets.toLocaleString('en')} packets; every run of a rule set gave the same alerts`);
  for (const entrant of entrants) {
    const seconds = netOf(entrant, 'seconds');
    const load = median(entrant.loads.map((cost) => cost.seconds));
    const speed = `${seconds.toFixed(2)} s, ${(capture.packets / seconds / 1e6).toFixed(2)} Mpps`;
    const cpu = `${netOf(entrant, 'cpuSeconds').toFixed(2)} s of CPU`;
    console.log(`  ${entrant.name.padEnd(18)} ${speed}, ${cpu}, after ${load.toFixed(2)} s to start and load`);
  }
  const [single, inline, cluster] = entrants.map((entrant) => netOf(entrant, 'seconds'));
  console.log(
    `inline with the set has ${(single / inline).toFixed(2)} of its speed with one rule (goal: ${LEAST_SHARE})`,
  );
  console.log(`cluster has ${(inline / cluster).toFixed(2)} times inline's speed (goal: ${LEAST_GAIN})`);
}
