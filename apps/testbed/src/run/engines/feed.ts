import { type CaptureBatch, CaptureError } from '@snf/capture';
import { type NodeId, Pipeline, type PipelineOptions } from '@snf/core';
import { Alarm, monotonicUs, ThreadStopwatch } from '@snf/host';
import type { Job, Result } from '../types.ts';
import { Guard } from './guard.ts';

export const WINDOW_PACKETS: number = 2 ** 14;
/** Packets that run in this process wait for nothing, and a small ring stays in the cache. */
const INLINE_WINDOW_PACKETS: number = 512;
/** Bounds the memory of large packets, as the window bounds that of small ones. */
const MAX_HELD_BATCHES: number = 64;
/** While input keeps coming, partial batches still go after this many packets, or they would hold up the window. */
const FLUSH_EVERY_PACKETS: number = 4096;
const PROGRESS_US: number = 100_000;

/** Units in other processes. */
export interface Cluster {
  readonly units: PipelineOptions<CaptureBatch>['units'];
  kill(victim: NodeId): void;
}

export function resultOf(
  pipeline: Pipeline<CaptureBatch>,
  engine: string,
  processingUs: number,
  inputError?: Error,
): Result {
  const summary = pipeline.summary(engine);
  summary.seconds = { total: process.uptime(), processing: processingUs / 1e6 };
  return { summary, firstNfError: pipeline.tally.firstNfError, inputError, timeWarning: pipeline.input.clock?.warning };
}

export function showProgress(
  { onProgress, speed }: Job,
  { tally, timeline, admitter, dispatcher }: Pipeline<CaptureBatch>,
): void {
  onProgress?.({
    packets: tally.packets.in,
    timeUs: admitter.timeUs * (speed ?? 1),
    demandBps: timeline.latest?.demandBps ?? 0,
    units: dispatcher.unitCount,
    moves: tally.state.moves,
    recoveries: dispatcher.recoveries.length,
  });
}

/** Feeds a capture to a pipeline in real time, paced or as fast as it goes. */
export class Feed {
  readonly pipeline: Pipeline<CaptureBatch>;
  private readonly cluster: Cluster | undefined;
  private readonly job: Job;
  private readonly alarm: Alarm = new Alarm(() => this.wake());
  private resume: (() => void) | undefined = undefined;
  private originUs: number | undefined = undefined;
  private isReading: boolean = false;
  private hasRead: boolean = false;
  private inputError: Error | undefined = undefined;
  private failure: { error: unknown } | undefined = undefined;
  private flushedPackets: number = 0;
  private progressUs: number = 0;

  constructor(job: Job, cluster?: Cluster) {
    const { chain, plan: settings, sink: destination, speed, kills } = job;
    const window = cluster === undefined ? INLINE_WINDOW_PACKETS : WINDOW_PACKETS;
    const latency = speed === undefined ? undefined : 'measured';
    this.job = job;
    this.cluster = cluster;
    // It needs a free core, which units do not leave, and a paced run minds the pauses.
    // Fetching every payload from another core's cache costs as much as reading it here.
    if (cluster === undefined && speed === undefined && !chain.readsPayload) job.source.readAhead?.();
    const runner =
      cluster === undefined
        ? { stopwatch: new ThreadStopwatch(true), readNowUs: (): number => this.nowUs }
        : { units: cluster.units };
    this.pipeline = new Pipeline({ chain, settings, destination, window, speed, latency, kills, ...runner });
  }

  /** The time since the first packet was due; it is also a paced run's traffic time. */
  get nowUs(): number {
    return this.originUs === undefined ? 0 : monotonicUs() - this.originUs;
  }

  readonly wake = (): void => {
    this.resume?.();
    this.resume = undefined;
  };

  fail(error: unknown): void {
    this.failure ??= { error };
    this.wake();
  }

  async run(engine: string): Promise<Result> {
    const { pipeline, job } = this;
    job.watcher?.watch(pipeline);
    job.signal.addEventListener('abort', this.wake);
    // With units elsewhere, only the hooks of admission and processShared run here.
    const hasHooks = job.chain.stages.some(Boolean) || pipeline.shared.isUsed;
    const mayHang = hasHooks && job.plan.nfs.some(({ source }) => 'path' in source);
    const isGuarded = this.cluster === undefined ? job.plan.nfs.length > 0 : mayHang;
    const guard = new Guard(job.plan, isGuarded, (cause) => pipeline.giveUpCall(cause));
    try {
      while (!(await guard.run(() => this.step()))) await this.wait();
    } finally {
      guard.close();
      this.alarm.cancel();
    }
    return resultOf(pipeline, engine, this.nowUs, this.inputError);
  }

  /** Returns whether the run is over. */
  private step(): boolean {
    const { pipeline, job } = this;
    const { input, dispatcher } = pipeline;
    if (this.failure !== undefined) throw this.failure.error;
    // Packets that only waited for a pipe's next ones still get their turn.
    if (job.signal.aborted && input.isStarved) input.end();
    else if (job.signal.aborted) pipeline.stop();
    if (!dispatcher.isReady) return job.signal.aborted;
    pipeline.admitter.isPaused = job.sink.blocked !== undefined;
    if (pipeline.nextUs !== Infinity) this.originUs ??= monotonicUs();
    const { nowUs } = this;
    pipeline.admit(nowUs, job.speed === undefined ? Infinity : nowUs);
    const victim = pipeline.pollVictim();
    if (victim !== undefined) {
      pipeline.flush(nowUs);
      this.cluster?.kill(victim);
    }
    if (nowUs >= this.progressUs) {
      this.progressUs = nowUs + PROGRESS_US;
      showProgress(job, pipeline);
    }
    return pipeline.isDone;
  }

  private async wait(): Promise<void> {
    const { pipeline, job } = this;
    this.hasRead = false;
    if (pipeline.input.needsMore && !this.isReading && pipeline.settler.heldBatches < MAX_HELD_BATCHES)
      await this.read();
    const { in: packets } = pipeline.tally.packets;
    if (!this.hasRead || job.speed !== undefined || packets - this.flushedPackets >= FLUSH_EVERY_PACKETS) {
      this.flushedPackets = packets;
      pipeline.flush(this.nowUs);
    }
    if (!this.hasRead) await this.sleep();
    // Every socket that is ready gets its turn before the next step.
    await new Promise(setImmediate);
  }

  private sleep(): Promise<void> | undefined {
    const { pipeline, job, nowUs } = this;
    void job.sink.blocked?.then(this.wake);
    pipeline.admitter.isPaused = job.sink.blocked !== undefined;
    const { nextUs } = pipeline;
    if (job.speed === undefined ? nextUs !== Infinity : nextUs <= nowUs) return undefined;
    this.alarm.ringIn(Math.min(nextUs - nowUs, pipeline.deadlineUs - nowUs, PROGRESS_US));
    return new Promise((resolve) => {
      this.resume = resolve;
    });
  }

  /** A file answers at once; a pipe may answer in a later turn. */
  private async read(): Promise<void> {
    this.isReading = true;
    const finish = (batch: CaptureBatch | undefined): void => {
      if (batch === undefined || this.job.signal.aborted) this.pipeline.input.end();
      else this.pipeline.input.push(batch);
      this.isReading = false;
      this.hasRead = true;
      this.wake();
    };
    this.job.source.read().then(finish, (error: unknown) => {
      if (error instanceof CaptureError) this.inputError = error;
      else this.fail(error);
      finish(undefined);
    });
    // Ticks run once all settled promises have.
    await new Promise((resolve) => process.nextTick(resolve));
  }
}
