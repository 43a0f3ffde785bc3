import { readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { catchingSignals } from '../scaling/processes.ts';
import { flowCount, Site, secondsOf } from './site.ts';

const TURNS: number = 7;
const TURN_SECONDS: number = 4;
/** For the last checkpoint of one turn to be over before the next. */
const PAUSE_MS: number = 1500;
/** The worst case: `nat` alone changes no state after a flow's first packet, so its checkpoints have nothing to write. */
const COUNTER_NF: string = `export default {
  name: 'counter',
  readsPayload: false,
  processPacket: (_packet, ctx) => ctx.put('packets', (ctx.get('packets') ?? 0) + 1),
};`;

function print(what: string, figure: string): void {
  console.log(`${what.padEnd(60)}${figure}`);
}

function median(values: readonly number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

async function timeRestarts(site: Site, state: string): Promise<void> {
  const time = async (what: string, work: () => Promise<unknown>): Promise<void> =>
    print(what, `${(await secondsOf(work)).toFixed(2)} s`);
  const resume = (): Promise<void> => site.start().then(() => site.crowd.probe());
  await time('Save: SIGTERM to exit', () => site.stop('SIGTERM'));
  const bytes = readdirSync(state).reduce((sum, name) => sum + statSync(join(state, name)).size, 0);
  print('The folder', `${(bytes / 1e6).toFixed(1)} MB`);
  await time('Resume: start to the first packet that passes', resume);
  await site.service.ready();
  await time('Save straight after that, which writes every flow', () => site.stop('SIGTERM'));
  await time('Resume', resume);
  await site.check();
  await site.stop('SIGKILL');
  await time('Resume after SIGKILL', resume);
  await site.check();
}

async function compareThroughput(plain: Site, keeping: Site): Promise<void> {
  const rates: number[][] = [[], []];
  for (let turn = 0; turn < 2 * TURNS; turn++) {
    await sleep(PAUSE_MS);
    rates[turn % 2].push(await [plain, keeping][turn % 2].crowd.load(TURN_SECONDS));
  }
  const ratios = rates[1].map((rate, turn) => rate / rates[0][turn]);
  print(`Packets a second without --state, median of ${TURNS} turns`, median(rates[0]).toFixed(0));
  print('With it, when every packet changes its state', median(rates[1]).toFixed(0));
  const [least, most] = [Math.min(...ratios), Math.max(...ratios)].map((ratio) => ratio.toFixed(2));
  print('With over without, turn by turn (goal: over 0.90)', `${median(ratios).toFixed(2)} (${least} to ${most})`);
}

export function benchState(folder: string): Promise<void> {
  const flows = flowCount();
  const [natState, counterState, counter] = ['nat', 'counter', 'counter.mjs'].map((name) => join(folder, name));
  const chain = ['--nf', counter, '--nf', 'nat'];
  writeFileSync(counter, COUNTER_NF);
  console.log(`Saving and resuming ${flows} NAT flows (goal: 5 s each).`);
  return catchingSignals(async () => {
    await Site.with(flows, ['--nf', 'nat', '--state', natState], (site) => timeRestarts(site, natState));
    await Site.with(flows, chain, (plain) =>
      Site.with(flows, [...chain, '--state', counterState], (keeping) => compareThroughput(plain, keeping)),
    );
  });
}
