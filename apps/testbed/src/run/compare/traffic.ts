import { generateWorkload } from '@snf/capture';
import { type Held, hold, overlay, sourceOf, timedBatches } from '@snf/capture/internal';
import type { CaptureSource } from '@snf/capture/node';
import { UsageError } from '@snf/host';
import { formatCount } from '@snf/report/format';
import { formatRate } from '@snf/runtime/internal/quantity';
import { asUsageError, openInput } from '../open-input.ts';

const GENERATED_PACKETS: number = 300_000;
const GENERATED_BPS: number = 2e9;
const MAX_COPIES: number = 10_000;

export interface TrafficFlags {
  speed?: number;
  rate?: number;
  overlay?: boolean;
}

/** The input of a comparison, which every run opens anew. */
export interface Traffic {
  readonly name: string;
  readonly speed: number | undefined;
  readonly copies: number;
  open(seed: number): Promise<CaptureSource>;
}

function generated({ speed, rate }: TrafficFlags): Traffic {
  const rateBps = rate ?? GENERATED_BPS;
  const name = `A generated wave of ${formatRate(rateBps)}`;
  async function open(seed: number): Promise<CaptureSource> {
    try {
      return sourceOf(name, generateWorkload({ packets: GENERATED_PACKETS, rateBps, seed, shape: 'wave' }));
    } catch (error) {
      throw asUsageError(error);
    }
  }
  return { name, speed: speed ?? 1, copies: 1, open };
}

/** Reads it all, so that a faulty capture is refused before the first run. */
async function scan(
  source: CaptureSource,
  holds: boolean,
): Promise<{ held: Held[]; bytes: number; durationUs: number }> {
  const held: Held[] = [];
  let bytes = 0;
  let durationUs = 0;
  try {
    for await (const batch of timedBatches(source)) {
      for (let index = 0; index < batch.count; index++) {
        bytes += batch.wireLengths[index];
        durationUs = Math.max(durationUs, batch.timesUs[index]);
      }
      if (holds && batch.count > 0) held.push(hold(batch));
      batch.recycle();
    }
  } catch (error) {
    throw asUsageError(error);
  } finally {
    source.close();
  }
  return { held, bytes, durationUs };
}

export async function openTraffic(paths: readonly string[], flags: TrafficFlags): Promise<Traffic> {
  const { rate } = flags;
  if (rate !== undefined && flags.speed !== undefined)
    throw new UsageError('--rate and --speed both set the pace; give one');
  if (rate !== undefined && rate <= 0) throw new UsageError('--rate: it must be above 0');
  if (flags.overlay && (rate === undefined || paths.length === 0))
    throw new UsageError('--overlay needs a capture, and a --rate to reach');
  if (paths.length === 0) return generated(flags);

  const source = await openInput(paths);
  const { name } = source;
  const isReadOnce = paths.includes('-') || paths.includes('/dev/stdin') || source.sizeBytes === undefined;
  const holds = isReadOnce || flags.overlay === true;
  const { held, bytes, durationUs } = await scan(source, holds);
  if (rate !== undefined && bytes * durationUs === 0)
    throw new UsageError(`--rate: no time passes in ${name}, so it has no rate to scale`);
  const factor = rate === undefined ? undefined : (rate * durationUs) / (8e6 * bytes);
  const copies = flags.overlay ? Math.max(1, Math.round(factor ?? 1)) : 1;
  if (copies > MAX_COPIES) {
    throw new UsageError(
      `--overlay: that rate takes ${formatCount(copies)} copies of ${name}, and the most is ${formatCount(MAX_COPIES)}`,
    );
  }
  return {
    name,
    copies,
    speed: factor === undefined ? flags.speed : factor / copies,
    open: async () => (holds ? overlay(name, held, copies, durationUs) : openInput(paths)),
  };
}

/** Ends a sentence about the input. */
export function describePace({ speed, copies }: Traffic): string {
  const overlaid = copies > 1 ? ` in ${formatCount(copies)} overlaid copies` : '';
  const shown = Number((speed ?? 1).toPrecision(3));
  return shown === 1 ? overlaid : `${overlaid}, at ${shown} times their speed`;
}
