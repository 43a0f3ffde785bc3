import type { Frames } from './frames.ts';

const EPOCH_US: number = 100_000;

/** Measures all frames, whether or not they belong to a flow. */
export class FrameMeter {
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

  add({ count, timesUs, wireLengths, capturedLengths, linkTypes }: Frames): void {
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
