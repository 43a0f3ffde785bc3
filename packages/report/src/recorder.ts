import type { CaptureBatch } from '@snf/capture';
import { EPOCH_US, type Pipeline, Statistics, type Summary } from '@snf/core';
import { Epochs, type Step } from './epochs.ts';

/** Pairs of a share, and the value that this share of all values does not exceed. Empty when there are no values. */
export type Quantiles = readonly (readonly [share: number, value: number])[];

/** All that a report shows of one run. */
export interface Recording {
  readonly summary: Summary;
  readonly config: Record<string, unknown>;
  /** A unit's stated rate; undefined when its work was measured. */
  readonly capacityBps: number | undefined;
  readonly stepUs: number;
  readonly steps: readonly Step[];
  readonly failuresUs: readonly number[];
  readonly unmoved: Statistics['unmoved'];
  readonly latencyUs: Quantiles;
  readonly flowletBytes: Quantiles;
  readonly gapsUs: Quantiles;
}

const EVEN_SHARES: readonly number[] = Array.from({ length: 201 }, (_, index) => index / 200);
/** Evenly spaced in nines, up to 99.99%. */
const TAIL_SHARES: readonly number[] = Array.from({ length: 81 }, (_, index) => 1 - 10 ** (-index / 20));

function quantilesOf(histogram: Statistics['gapsUs'], shares: readonly number[]): Quantiles {
  return histogram.count === 0 ? [] : shares.map((share) => [share, histogram.quantile(share)]);
}

/** Watches one run. */
export class Recorder {
  private readonly epochs: Epochs = new Epochs();
  private watched: { pipeline: Pipeline<CaptureBatch>; statistics: Statistics } | undefined = undefined;

  watch(pipeline: Pipeline<CaptureBatch>): void {
    const statistics = new Statistics(() => pipeline.dispatcher.recoveries.length);
    pipeline.settler.spectator = statistics;
    pipeline.timeline.onEpoch = (epoch) => this.epochs.add(epoch);
    this.watched = { pipeline, statistics };
  }

  finish(summary: Summary, config: Recording['config']): Recording {
    if (this.watched === undefined) throw new Error('the engine showed its run to no watcher');
    const { pipeline, statistics } = this.watched;
    const { latency } = pipeline.settler;
    statistics.close();
    // A percentile says nothing unless at least one packet lies beyond it.
    const shares = TAIL_SHARES.filter((share) => (1 - share) * latency.count >= 1);
    return {
      summary,
      config,
      capacityBps: pipeline.statedCapacityBps,
      stepUs: this.epochs.epochsPerStep * EPOCH_US,
      steps: this.epochs.steps(),
      failuresUs: statistics.failuresUs,
      unmoved: statistics.unmoved,
      latencyUs: quantilesOf(latency, shares),
      flowletBytes: quantilesOf(statistics.flowletBytes, EVEN_SHARES),
      gapsUs: quantilesOf(statistics.gapsUs, EVEN_SHARES),
    };
  }
}
