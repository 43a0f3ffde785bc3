import { fileURLToPath } from 'node:url';
import { generateWorkload } from '@snf/capture';
import { sourceOf } from '@snf/capture/internal';
import type { CaptureSource } from '@snf/capture/node';
import { RunError } from '@snf/host';
import { bar, formatCount } from '@snf/report/format';
import { formatDuration, formatRate } from '@snf/runtime/internal/quantity';
import type { NfSpec, Plan } from '../config/plan.ts';
import { loadChain } from '../config/plugins/load-chain.ts';
import { runEngine } from './engines/index.ts';
import { Fingerprint } from './fingerprint.ts';
import { paint, print, type Stream } from './terminal/streams.ts';
import type { Job, Kill, Progress, Result, Workload } from './types.ts';

const PACKETS: number = 11_000;
const FLOWS: number = 600;
const PACKET_BYTES: number = 1000;
const MEAN_BPS: number = 9e6;
/** A wave peaks at 1.8 times its mean. */
const FULL_BAR_BPS: number = 2 * MEAN_BPS;
const LOAD_COLUMNS: number = 24;
const MAX_UNIT_COLUMNS: number = 16;
const LINE_US: number = 500_000;

/** Near the top of the wave. */
const KILL: Kill = { role: 'unit', afterPackets: PACKETS / 2 };
const SHOWN_HASH_DIGITS: number = 12;

/** examples/lookup.ts, which the build puts beside the command. It waits, so it needs units but not cores. */
const LOOKUP_PATH: string = fileURLToPath(new URL('./lookup.ts', import.meta.url));
/** Units go sooner than by default, since the whole wave lasts seconds. */
const BASE: Record<string, unknown> = { nf: ['nat', LOOKUP_PATH], units: { idleTimeout: '300ms' } };

function isLookup({ source }: NfSpec): boolean {
  return 'path' in source && source.path === LOOKUP_PATH;
}

function introduction({ nfs, units }: Plan): string[] {
  const chain = nfs.map(({ name }) => name).join(', ') || 'an empty chain';
  const waits = nfs
    .filter(isLookup)
    .map(
      ({ name, options }) =>
        `${name} stands in for a call to a remote service: it only waits, ${formatDuration(Number(options.wait))} for each packet.`,
    );
  const scaling =
    units.capacityBps === undefined
      ? 'Units are added as they get busy'
      : `A unit takes ${formatRate(units.capacityBps)}`;
  return [
    `Demo: ${formatCount(FLOWS)} flows through ${chain}, with a load that rises and falls.`,
    ...waits,
    `${scaling}, and one that is not needed for ${formatDuration(units.idleTimeoutUs)} is retired.`,
  ];
}

function heading(plan: Plan, unitColumns: number, stream: Stream): string {
  const columns = `  time  ${'load'.padEnd(LOAD_COLUMNS + 12)}${'units'.padEnd(unitColumns + 6)}state moves`;
  return `${introduction(plan).join('\n')}\n\n${paint('bold', columns, stream)}\n`;
}

function openWave({ seed }: Plan): CaptureSource {
  // A flow runs on one unit at a time, so more units would not help the few heavy flows of the bursty pattern.
  const options = { packets: PACKETS, flows: FLOWS, rateBps: MEAN_BPS, sizeBytes: PACKET_BYTES, seed };
  return sourceOf('the demo', generateWorkload({ ...options, pattern: 'uniform', shape: 'wave' }));
}

/** The user's own kills replace the demo's, and settings that cannot survive one get none. */
function killsFor({ kills, plan }: Job): Kill[] {
  return kills.length === 0 && plan.recovery === 'replay' && plan.loggers > 0 ? [KILL] : kills;
}

/** The wait changes no packet, and one process would need longer for it than the whole demo took. */
function chainWithoutWait({ plan, chain }: Job): Job['chain'] | Promise<Job['chain']> {
  if (!plan.nfs.some(isLookup)) return chain;
  const nfs = plan.nfs.map((nf) => (isLookup(nf) ? { ...nf, options: { wait: 0 } } : nf));
  return loadChain(nfs, { seed: plan.seed, maxStateBytes: plan.flows.maxStateBytes });
}

/** Simulated time does not pass while an NF waits, so the wait becomes the modelled cost, unless the user gave one. */
async function withModelledWait(job: Job): Promise<Job> {
  const { plan } = job;
  const waitUs = plan.nfs.filter(isLookup).reduce((sum, { options }) => sum + Number(options.wait), 0);
  const sim = { ...plan.sim, packetCostUs: plan.sim.packetCostUs || waitUs };
  return { ...job, plan: { ...plan, sim }, chain: await chainWithoutWait(job) };
}

/** Runs the wave again in this process. Returns what to say if that gives the same hash, and throws if not. */
async function checkAgainstInline(job: Job, hash: string): Promise<string> {
  const sink = new Fingerprint();
  const source = openWave(job.plan);
  await runEngine('inline', {
    ...job,
    chain: await chainWithoutWait(job),
    source,
    sink,
    speed: undefined,
    kills: [],
    onProgress: undefined,
    watcher: undefined,
  });
  if (job.signal.aborted) throw new RunError(`interrupted by ${job.signal.reason} while checking the output`);
  const expected = sink.digest();
  const [shown, shownExpected] = [hash, expected].map((digits) => digits.slice(0, SHOWN_HASH_DIGITS));
  if (hash !== expected) {
    throw new RunError(`the output (hash ${shown}) differs from the inline engine's (${shownExpected}); see snf check`);
  }
  return `Checked: nothing was lost. The output is the same as from one process with no fault (hash ${shown}).`;
}

/** A wave of generated traffic, shown as one line for every half second, with a unit killed on the way. */
export function demoWorkload(stream: Stream): Workload {
  const write = (text: string): void => void print(text, stream).catch(() => {});
  let unitColumns = 0;
  let pendingHeading = '';
  let nextLineUs = LINE_US;
  let demandSumBps = 0;
  let samples = 0;
  let unshownKills: Kill[] = [];
  let shownRecoveries = 0;
  let check: (() => Promise<string>) | undefined;
  return {
    base: BASE,
    speed: 1,
    async open(plan: Plan): Promise<CaptureSource> {
      unitColumns = Math.min(plan.units.max, MAX_UNIT_COLUMNS);
      pendingHeading = heading(plan, unitColumns, stream);
      return openWave(plan);
    },
    async run(job: Job, engineName: string, engine: (job: Job) => Promise<Result>): Promise<Result> {
      if (engineName === 'inline') return engine(job);
      const sink = new Fingerprint(job.sink);
      const kills = killsFor(job);
      unshownKills = kills.toSorted((a, b) => a.afterPackets - b.afterPackets);
      const result = await engine({ ...(engineName === 'sim' ? await withModelledWait(job) : job), sink, kills });
      const { packets, flowsReset } = result.summary;
      const hasFailed = job.signal.aborted || packets.lost + packets.nfErrors + flowsReset > 0;
      if (!hasFailed) check = () => checkAgainstInline(job, sink.digest());
      return result;
    },
    async conclude(): Promise<void> {
      if (check) await print(`\n${paint('green', await check(), stream)}\n`, stream);
    },
    show({ packets, timeUs, demandBps, units, moves, recoveries }: Progress): void {
      if (pendingHeading !== '') write(pendingHeading);
      pendingHeading = '';
      for (; shownRecoveries < recoveries; shownRecoveries++) {
        const kill = unshownKills[0]?.afterPackets <= packets ? unshownKills.shift() : undefined;
        const news = kill
          ? `killed a busy ${kill.role} after ${formatCount(kill.afterPackets)} packets`
          : 'a process died';
        write(`${paint('red', `        ${news}`, stream)}\n`);
      }
      demandSumBps += demandBps;
      samples++;
      if (timeUs < nextLineUs) return;
      const loadBps = demandSumBps / samples;
      const cells = [
        `${(timeUs / 1e6).toFixed(1)} s`.padStart(6),
        `${paint('cyan', bar(loadBps / FULL_BAR_BPS, LOAD_COLUMNS), stream)} ${formatRate(loadBps).padStart(9)}`,
        `${paint('green', bar(units / unitColumns, unitColumns), stream)} ${String(units).padEnd(3)}`,
        formatCount(moves).padStart(11),
      ];
      write(`${cells.join('  ')}\n`);
      nextLineUs = (Math.floor(timeUs / LINE_US) + 1) * LINE_US;
      demandSumBps = 0;
      samples = 0;
    },
    end(): void {
      if (pendingHeading === '') write('\n');
    },
  };
}
