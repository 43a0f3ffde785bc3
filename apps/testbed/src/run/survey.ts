import { type CaptureBatch, CaptureError } from '@snf/capture';
import { FrameMeter } from '@snf/capture/internal';
import type { CaptureSource } from '@snf/capture/node';
import { Pipeline, type Summary } from '@snf/core';
import { linkTypeName } from '@snf/packet/internal';
import { Chain } from '@snf/runtime/internal';
import type { Plan } from '../config/plan.ts';

const WINDOW: number = 4096;

/** What `snf inspect` reports. */
export interface Survey {
  schema: 1;
  /** `refused` packets were malformed or found no room in the flow table or a pool, and belong to no flow. */
  packets: { in: number; refused: number };
  bytes: { in: number; captured: number };
  bypassed: Summary['bypassed'];
  linkTypes: string[];
  flows: number;
  flowlets: number;
  /** From the earliest packet to the latest, in the time of a run. */
  durationUs: number;
  /** The peak is that of the busiest 100 ms, and never below the mean. Both are 0 when no time passes. */
  rateBps: { mean: number; peak: number };
  packetsPerSecond: { mean: number; peak: number };
}

/** Admits a capture as a run would, but runs no NF. A fault in the capture ends the input. */
export async function survey(
  { plan, chain, source }: { plan: Plan; chain: Chain; source: CaptureSource },
  onProgress: (packets: number) => void,
): Promise<{ found: Survey; inputError: Error | undefined; timeWarning: string | undefined }> {
  const meter = new FrameMeter();
  function write(batch: CaptureBatch): void {
    // By now its times are those of the run.
    meter.add(batch);
    batch.recycle();
  }
  const destination = { write, events: (): void => {} };
  // No NF runs, but the real chain still shapes admission, since a translated key joins its flow.
  const noNfs = new Chain([], { seed: plan.seed, maxStateBytes: plan.flows.maxStateBytes });
  const admitting = Object.assign(noNfs, { names: chain.names, stages: chain.stages });
  const pipeline = new Pipeline<CaptureBatch>({ chain: admitting, settings: plan, destination, window: WINDOW });

  let inputError: Error | undefined;
  while (!pipeline.isDone) {
    if (pipeline.input.needsMore) {
      const batch = await source.read().catch((error: unknown): undefined => {
        if (!(error instanceof CaptureError)) throw error;
        inputError = error;
      });
      if (batch === undefined) pipeline.input.end();
      else pipeline.input.push(batch);
      onProgress(pipeline.tally.packets.in);
    }
    pipeline.admit(0);
  }

  const { packets, bytes, bypassed, flows, flowlets } = pipeline.summary('inspect');
  const found: Survey = {
    schema: 1,
    packets: { in: packets.in, refused: packets.refused },
    bytes: { in: bytes.in, captured: meter.capturedBytes },
    bypassed,
    linkTypes: [...meter.linkTypes].map(linkTypeName),
    flows,
    flowlets,
    durationUs: meter.durationUs,
    rateBps: meter.perSecond(8 * bytes.in, 8 * meter.peakEpochBytes),
    packetsPerSecond: meter.perSecond(packets.in, meter.peakEpochPackets),
  };
  return { found, inputError, timeWarning: pipeline.input.clock?.warning };
}
