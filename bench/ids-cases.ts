import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseCapture } from '@snf/capture';
import { Pipeline } from '@snf/core';
import { loadPlan } from '../apps/testbed/src/config/load.ts';
import { loadChain } from '../apps/testbed/src/config/plugins/load-chain.ts';

/** Paths are within suricata-verify. `alerts` has counts by sid, and of all under `*`. */
interface Case {
  readonly name: string;
  readonly pcap: string;
  readonly rules: string;
  readonly midstream?: boolean;
  readonly alerts: Readonly<Record<string, number>>;
}

/** How the alerts differ from those that the case expects, or undefined if they agree. */
async function differenceIn(
  folder: string,
  { pcap, rules, midstream = false, alerts }: Case,
): Promise<string | undefined> {
  const settings = await loadPlan({ sets: [], base: { nf: [{ use: 'ids', rules: join(folder, rules), midstream }] } });
  const chain = await loadChain(settings.nfs, { seed: settings.seed, maxStateBytes: settings.flows.maxStateBytes });
  let events = '';
  const destination = {
    write(): void {},
    events(lines: string): void {
      events += lines;
    },
  };
  const pipeline = new Pipeline({ chain, settings, destination, window: 1024 });
  for (const batch of parseCapture(readFileSync(join(folder, pcap)))) pipeline.input.push(batch);
  pipeline.input.end();
  pipeline.admit(0);
  const sids = Array.from(events.matchAll(/"signature_id":(\d+)/g), ([, sid]) => sid);
  const wrong = Object.entries(alerts).flatMap(([sid, expected]) => {
    const found = sids.filter((each) => sid === '*' || each === sid).length;
    return found === expected ? [] : [`sid ${sid}: ${found} for ${expected}`];
  });
  const notes = [...chain.warnings, pipeline.tally.firstNfError ?? ''].join(' ').slice(0, 300);
  return wrong.length === 0 ? undefined : `${wrong.join(', ')} ${notes}`;
}

/** How many of suricata-verify's cases give the alerts that they expect of Suricata. */
export async function benchIdsCases(): Promise<void> {
  const { SNF_CORPUS: corpus, SNF_SURICATA_VERIFY: folder, SNF_CASES: pattern = '' } = process.env;
  if (corpus === undefined || folder === undefined) {
    console.log('Cases: skipped without SNF_CORPUS, and a copy of suricata-verify in SNF_SURICATA_VERIFY.');
    return;
  }
  const { cases }: { cases: Case[] } = JSON.parse(readFileSync(join(corpus, 'ids', 'suricata-verify.json'), 'utf8'));
  const groups = { general: { agree: 0, all: 0 }, 'HTTP evasions': { agree: 0, all: 0 } };
  for (const one of cases.filter(({ name }) => new RegExp(pattern).test(name))) {
    const group = groups[one.name.startsWith('http-evader') ? 'HTTP evasions' : 'general'];
    const isThere = existsSync(join(folder, one.pcap)) && existsSync(join(folder, one.rules));
    const difference = isThere ? await differenceIn(folder, one).catch(String) : 'its files are missing';
    group.all++;
    if (difference === undefined) group.agree++;
    else console.log(`${one.name}: ${difference}`);
  }
  for (const [name, { agree, all }] of Object.entries(groups)) console.log(`${name}: ${agree} of ${all} agree`);
}
