import { generateWorkload, type WorkloadOptions } from '@snf/capture';
import { sourceOf } from '@snf/capture/internal';
import type { CaptureSource } from '@snf/capture/node';
import { counted } from '@snf/report/format';
import { formatBytes, formatDuration } from '@snf/runtime/internal/quantity';
import { asUsageError } from '../run/open-input.ts';
import { claimStdout, openSink } from '../run/sink.ts';
import { ProgressBar } from '../run/terminal/progress-bar.ts';
import { print } from '../run/terminal/streams.ts';

interface GenFlags extends Pick<WorkloadOptions, 'packets' | 'flows' | 'seed' | 'pattern' | 'shape'> {
  output: string;
  rate?: number;
  size?: number | 'mixed';
  json?: boolean;
}

function openWorkload({ packets, flows, seed, pattern, shape, rate, size }: GenFlags): CaptureSource {
  const sizeBytes = size === 'mixed' ? undefined : size;
  try {
    return sourceOf(
      'the workload',
      generateWorkload({ packets, flows, seed, pattern, shape, rateBps: rate, sizeBytes }),
    );
  } catch (error) {
    throw asUsageError(error);
  }
}

export async function gen(flags: GenFlags): Promise<number> {
  const stream = claimStdout(flags);
  const source = openWorkload(flags);
  const sink = await openSink(flags, []);
  const bar = new ProgressBar();
  let packets = 0;
  let bytes = 0;
  let durationUs = 0;
  for (let batch = await source.read(); batch !== undefined; batch = await source.read()) {
    packets += batch.count;
    for (let index = 0; index < batch.count; index++) bytes += batch.wireLengths[index];
    if (batch.count > 0) durationUs = batch.timesUs[batch.count - 1];
    sink.write(batch);
    bar.update(flags.packets && packets / flags.packets, packets);
    await sink.blocked;
  }
  bar.clear();
  await sink.close();

  if (flags.json) {
    await print(`${JSON.stringify({ schema: 1, file: flags.output, packets, bytes, durationUs })}\n`);
  } else {
    const what = `${counted(packets, 'packet')} (${formatBytes(bytes)} over ${formatDuration(durationUs)})`;
    await print(`Wrote ${what} to ${flags.output === '-' ? 'standard output' : flags.output}\n`, stream);
  }
  return 0;
}
