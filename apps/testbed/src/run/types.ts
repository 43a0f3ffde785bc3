import type { CaptureBatch } from '@snf/capture';
import type { Outlet } from '@snf/capture/internal';
import type { CaptureSource } from '@snf/capture/node';
import type { Kill, Pipeline, Summary } from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import type { Plan } from '../config/plan.ts';

export type { Kill };

/** One run, as an engine gets it. */
export interface Job {
  plan: Plan;
  chain: Chain;
  source: CaptureSource;
  sink: Sink;
  /** Undefined when the capture is not paced. */
  speed: number | undefined;
  kills: Kill[];
  /** Once it is aborted the engine stops reading, finishes what is in flight and resolves. */
  signal: AbortSignal;
  /** Called about ten times a second. */
  onProgress?(progress: Progress): void;
  watcher?: Watcher;
}

/** Gathers more of a run than its summary holds. */
export interface Watcher {
  /** Called once, before the first packet. */
  watch(pipeline: Pipeline<CaptureBatch>): void;
}

/** Where released packets and events go. `write` and `events` throw RunError. */
export interface Sink {
  readonly wantsEvents: boolean;
  /** Writes `batch.output()`, then recycles the batch. */
  write(batch: CaptureBatch): void;
  events(lines: string): void;
  /** Puts the frames that NFs made into the batches, before they are written. */
  readonly outlet: Outlet<CaptureBatch>;
  /** Set while the engine should wait. It never rejects: the next write reports a failure. */
  readonly blocked: Promise<void> | undefined;
}

export interface Progress {
  packets: number;
  /** Capture time since the first packet. */
  timeUs: number;
  demandBps: number;
  units: number;
  moves: number;
  recoveries: number;
}

export interface Result {
  summary: Summary;
  firstNfError: string | undefined;
  /** A fault in the capture, met part-way. All before it was processed and written. */
  inputError: Error | undefined;
  /** Names the first packet whose timestamp was not taken as it stood. */
  timeWarning?: string;
}

/** What `snf run` runs, and how it shows the run's progress. */
export interface Workload {
  /** Settings that the user's config and flags override. */
  readonly base?: Record<string, unknown>;
  readonly speed?: number;
  open(plan: Plan): Promise<CaptureSource>;
  /** Runs the job through `engine`, with whatever the workload adds to it. */
  run?(job: Job, engineName: string, engine: (job: Job) => Promise<Result>): Promise<Result>;
  /** Has the last word, after the summary. Throws RunError. */
  conclude?(): Promise<void>;
  show(progress: Progress): void;
  /** Tidies the terminal. */
  end(): void;
}
