import { setTimeout as sleep } from 'node:timers/promises';
import type { ProcessStatus } from '@snf/service';
import { catchingSignals } from '../scaling/processes.ts';
import { flowCount, Site, secondsOf } from './site.ts';

const KILLS: number = 5;
/** For a new standby to load, and for late replies to come. */
const CALM_MS: number = 2000;

async function killLeader(site: Site, takeovers: number): Promise<number> {
  await sleep(CALM_MS);
  const leader = (await site.service.status()).processes.find(({ isLeader }) => isLeader) as ProcessStatus;
  process.kill(Number(leader.place), 'SIGKILL');
  const seconds = await secondsOf(() => site.crowd.probe());
  await site.check();
  const counted = (await site.service.status()).counters.recoveries.controller;
  if (counted !== takeovers) throw new Error(`${takeovers} kills gave ${counted} takeovers`);
  return seconds;
}

export function benchTakeover(): Promise<void> {
  const flows = flowCount();
  console.log(`Takeover of ${flows} NAT flows: from SIGKILL of the leading controller to the next packet that passes.`);
  return catchingSignals(() =>
    Site.with(flows, ['--nf', 'nat'], async (site) => {
      const seconds: number[] = [];
      while (seconds.length < KILLS) seconds.push(await killLeader(site, seconds.length + 1));
      console.log(`${seconds.map((each) => each.toFixed(2)).join(', ')} s (goal: 3 s); no flow was lost`);
    }),
  );
}
