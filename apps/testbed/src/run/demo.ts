import { generateWorkload } from '@snf/capture';
import { type CaptureSource, sourceOf } from '@snf/capture/node';
import type { Plan } from '../config/plan.ts';
import { bar, formatCount, formatDuration, formatRate } from '../terminal/format.ts';
import { paint, print, type Stream } from '../terminal/streams.ts';
import type { Progress, Workload } from './types.ts';

const PACKETS: number = 38_000;
const FLOWS: number = 600;
const MEAN_BPS: number = 48e6;
/** A wave peaks at 1.8 times its mean. */
const FULL_BAR_BPS: number = 2 * MEAN_BPS;
const LOAD_COLUMNS: number = 24;
const MAX_UNIT_COLUMNS: number = 16;
const LINE_US: number = 500_000;

const BASE: Record<string, unknown> = {
  nf: 'nat',
  units: { capacity: '35Mbps', idleTimeout: '200ms' },
  // The default times suit gigabits. To units this slow, every 15 KB burst would look like more than they can take.
  detector: { use: 'timeout', timeout: '20ms' },
  loadMeter: { use: 'backlog', horizon: '100ms' },
};

function heading({ nfs, units }: Plan, unitColumns: number, stream: Stream): string {
  const chain = nfs.map(({ name }) => name).join(', ') || 'an empty chain';
  const columns = `  time  ${'load'.padEnd(LOAD_COLUMNS + 12)}${'units'.padEnd(unitColumns + 6)}state moves`;
  return (
    `Demo: ${formatCount(FLOWS)} flows through ${chain}, with a load that rises and falls.\n` +
    `A unit takes ${formatRate(units.capacityBps)}, and is retired after ${formatDuration(units.idleTimeoutUs)} of idleness.\n\n` +
    `${paint('bold', columns, stream)}\n`
  );
}

/** A wave of generated traffic, shown as one line for every half second. */
export function demoWorkload(stream: Stream): Workload {
  const write = (text: string): void => void print(text, stream).catch(() => {});
  let unitColumns = 0;
  let pendingHeading = '';
  let nextLineUs = LINE_US;
  let demandSumBps = 0;
  let samples = 0;
  return {
    base: BASE,
    speed: 1,
    async open(plan: Plan): Promise<CaptureSource> {
      unitColumns = Math.min(plan.units.max, MAX_UNIT_COLUMNS);
      pendingHeading = heading(plan, unitColumns, stream);
      const options = { packets: PACKETS, flows: FLOWS, rateBps: MEAN_BPS, seed: plan.seed, shape: 'wave' } as const;
      return sourceOf('the demo', generateWorkload(options));
    },
    show({ timeUs, demandBps, units, moves }: Progress): void {
      if (pendingHeading !== '') write(pendingHeading);
      pendingHeading = '';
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
