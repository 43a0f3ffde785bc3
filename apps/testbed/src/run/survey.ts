import { type CaptureBatch, CaptureError } from '@snf/capture';
import type { CaptureSource } from '@snf/capture/node';
import { InlineProcessor, Intake, type Summary } from '@snf/core';
import { linkTypeName } from '@snf/packet';
import { Chain } from '@snf/runtime/chain';
import type { Plan } from '../config/plan.ts';

const WINDOW: number = 4096;
const EPOCH_US: number = 100_000;

/** What `snf inspect` reports. */
export interface Survey {
  schema: 1;
  /** `refused` packets found no room in the flow table or a pool, and belong to no flow. */
  packets: { in: number; refused: number };
  bytes: { in: number; captured: number };
  bypassed: Summary['bypassed'];
  linkTypes: string[];
  flows: number;
  flowlets: number;
  /** From the earliest timestamp to the latest. */
  durationUs: number;
  /** The peak is that of the busiest 100 ms, and never below the mean. Both are 0 when no time passes. */
  rateBps: { mean: number; peak: number };
  packetsPerSecond: { mean: number; peak: number };
}

/** Measures all frames, whether or not they belong to a flow. */
class FrameMeter {
  capturedBytes: number = 0;
  peakEpochBytes: number = 0;
  peakEpochPackets: number = 0;
  readonly linkTypes: Set<number> = new Set();
  private earliestUs: number = Number.POSITIVE_INFINITY;
  private latestUs: number = Number.NEGATIVE_INFINITY;
  private epochEndUs: number = Number.NEGATIVE_INFINITY;
  private epochBytes: number = 0;
  private epochPackets: number = 0;

  get durationUs(): number {
    return Math.max(0, Math.round((this.latestUs - this.earliestUs) * 1000) / 1000);
  }

  add({ count, timesUs, wireLengths, capturedLengths, linkTypes }: CaptureBatch): void {
    for (let index = 0; index < count; index++) {
      const timeUs = timesUs[index];
      // A capture that was merged or appended to can go back by more than a little jitter.
      if (timeUs >= this.epochEndUs || timeUs < this.epochEndUs - 2 * EPOCH_US) {
        this.epochEndUs = (Math.floor(timeUs / EPOCH_US) + 1) * EPOCH_US;
        this.epochBytes = 0;
        this.epochPackets = 0;
      }
      this.earliestUs = Math.min(this.earliestUs, timeUs);
      this.latestUs = Math.max(this.latestUs, timeUs);
      this.epochBytes += wireLengths[index];
      this.peakEpochBytes = Math.max(this.peakEpochBytes, this.epochBytes);
      this.peakEpochPackets = Math.max(this.peakEpochPackets, ++this.epochPackets);
      this.capturedBytes += capturedLengths[index];
      if (index === 0 || linkTypes[index] !== linkTypes[index - 1]) this.linkTypes.add(linkTypes[index]);
    }
  }

  perSecond(total: number, peakPerEpoch: number): { mean: number; peak: number } {
    if (this.durationUs === 0) return { mean: 0, peak: 0 };
    const mean = (total * 1e6) / this.durationUs;
    return { mean, peak: Math.max(mean, (peakPerEpoch * 1e6) / EPOCH_US) };
  }
}

/** Admits a capture as a run would, but runs no NF. A fault in the capture ends the input. */
export async function survey(
  { plan, chain, source }: { plan: Plan; chain: Chain; source: CaptureSource },
  onProgress: (packets: number) => void,
): Promise<{ found: Survey; inputError: Error | undefined }> {
  const meter = new FrameMeter();
  const destination = { write: (batch: CaptureBatch): void => batch.recycle(), events: (): void => {} };
  const intake = new Intake<CaptureBatch>({ chain, settings: plan, destination, window: WINDOW });
  // The real chain still shapes admission, since a translated key joins its flow.
  const noNfs = new Chain([], { seed: plan.seed, maxStateBytes: plan.flows.maxStateBytes });
  const processor = new InlineProcessor(noNfs, plan.strategies, intake.admission, intake.ledger);

  let inputError: Error | undefined;
  while (!intake.isDone) {
    if (intake.needsInput) {
      const batch = await source.read().catch((error: unknown): undefined => {
        if (!(error instanceof CaptureError)) throw error;
        inputError = error;
      });
      if (batch === undefined) {
        intake.end();
      } else {
        meter.add(batch);
        intake.push(batch);
      }
      onProgress(intake.tally.packets.in);
    }
    intake.admit(processor);
    intake.ledger.settle();
  }

  const { packets, bytes, bypassed, flows, flowlets } = intake.summary('inspect');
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
  return { found, inputError };
}
