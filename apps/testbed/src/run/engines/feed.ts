import { type CaptureBatch, CaptureError } from '@snf/capture';
import { Intake, type Processor } from '@snf/core';
import { Alarm, monotonicUs } from '@snf/host';
import type { Job, Result } from '../types.ts';

export const WINDOW_PACKETS: number = 2 ** 14;
/** Bounds the memory of large packets, as the window bounds that of small ones. */
const MAX_HELD_BATCHES: number = 64;
/** While input keeps coming, partial batches still go after this many packets, or they would hold up the window. */
const FLUSH_EVERY_PACKETS: number = 4096;
const PROGRESS_US: number = 100_000;

/** What runs the packets of a capture. */
export interface Backend {
  readonly processor: Processor;
  readonly isReady: boolean;
  /** False while a fault is still being dealt with. */
  readonly isSettled: boolean;
  readonly deadlineUs: number;
  readonly units: number;
  readonly recoveries: number;
  flush(nowUs: number): void;
  /** How many packets may be admitted before a process is to be killed. */
  readonly limit: number;
  killIfDue(admittedPackets: number): void;
}

/** Feeds a capture to a backend in real time, paced or as fast as it goes, and writes what comes out. */
export class Feed {
  readonly intake: Intake<CaptureBatch>;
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

  constructor(job: Job) {
    this.job = job;
    this.intake = new Intake({
      chain: job.chain,
      settings: job.plan,
      destination: { write: (batch) => job.sink.write(batch), events: (lines) => job.sink.events(lines) },
      window: WINDOW_PACKETS,
      speed: job.speed,
      latency: job.speed === undefined ? undefined : 'measured',
    });
  }

  /** The time since the first packet was due; it is also a paced run's traffic time. Also stamps the ledger. */
  tick(): number {
    this.intake.ledger.nowUs = this.originUs === undefined ? 0 : monotonicUs() - this.originUs;
    return this.intake.ledger.nowUs;
  }

  readonly wake = (): void => {
    this.resume?.();
    this.resume = undefined;
  };

  fail(error: unknown): void {
    this.failure ??= { error };
    this.wake();
  }

  async run(engine: string, backend: Backend): Promise<Result> {
    const { intake, job } = this;
    job.watcher?.watch(intake, () => backend.recoveries);
    job.signal.addEventListener('abort', this.wake);
    try {
      while (!this.step(backend)) await this.wait(backend);
    } finally {
      this.alarm.cancel();
    }
    const summary = intake.summary(engine);
    summary.seconds = { total: process.uptime(), processing: this.tick() / 1e6 };
    return {
      summary,
      firstNfError: intake.tally.firstNfError,
      inputError: this.inputError,
      timeWarning: intake.timeWarning,
    };
  }

  /** Returns whether the run is over. */
  private step(backend: Backend): boolean {
    const { intake, job } = this;
    if (this.failure !== undefined) throw this.failure.error;
    // Packets that only waited for a pipe's next ones still get their turn.
    if (job.signal.aborted && intake.awaitsTime) intake.end();
    else if (job.signal.aborted) intake.stop();
    if (backend.isReady && intake.nextUs !== Infinity) this.originUs ??= monotonicUs();
    const nowUs = this.tick();
    intake.ledger.settle();
    if (backend.isReady && job.sink.blocked === undefined) {
      intake.admit(backend.processor, job.speed === undefined ? Infinity : nowUs, backend.limit);
      intake.ledger.settle();
    }
    if (backend.isReady) backend.killIfDue(intake.tally.packets.in);
    if (nowUs >= this.progressUs) this.showProgress(backend, nowUs);
    if (job.signal.aborted && !backend.isReady) return true;
    return intake.isDone && backend.isSettled;
  }

  private async wait(backend: Backend): Promise<void> {
    const { intake, job } = this;
    this.hasRead = false;
    if (intake.needsInput && !this.isReading && intake.ledger.heldBatches < MAX_HELD_BATCHES) await this.read();
    const { in: packets } = intake.tally.packets;
    if (!this.hasRead || job.speed !== undefined || packets - this.flushedPackets >= FLUSH_EVERY_PACKETS) {
      this.flushedPackets = packets;
      backend.flush(this.tick());
    }
    if (!this.hasRead) await this.sleep(backend);
    // Every socket that is ready gets its turn before the next step.
    await new Promise(setImmediate);
  }

  private sleep(backend: Backend): Promise<void> | undefined {
    const { intake, job } = this;
    const { blocked } = job.sink;
    void blocked?.then(this.wake);
    const canAdmit = backend.isReady && blocked === undefined && backend.processor.hasRoom && intake.ledger.hasRoom;
    const isKilling = intake.tally.packets.in >= backend.limit;
    const nextUs = canAdmit && !isKilling ? intake.nextUs : Infinity;
    const nowUs = this.tick();
    const isDue = job.speed === undefined ? nextUs !== Infinity : nextUs <= nowUs;
    if (isDue || (canAdmit && intake.isEndingFlows)) return undefined;
    this.alarm.ringIn(Math.min(nextUs - nowUs, backend.deadlineUs - nowUs, PROGRESS_US));
    return new Promise((resolve) => {
      this.resume = resolve;
    });
  }

  /** A file answers at once; a pipe may answer in a later turn. */
  private async read(): Promise<void> {
    this.isReading = true;
    const finish = (batch: CaptureBatch | undefined): void => {
      if (batch === undefined || this.job.signal.aborted) this.intake.end();
      else this.intake.push(batch);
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

  private showProgress(backend: Backend, nowUs: number): void {
    const { tally, timeline, timeUs } = this.intake;
    this.progressUs = nowUs + PROGRESS_US;
    this.job.onProgress?.({
      packets: tally.packets.in,
      timeUs: timeUs * (this.job.speed ?? 1),
      demandBps: timeline.latest?.demandBps ?? 0,
      units: backend.units,
      moves: tally.state.moves,
      recoveries: backend.recoveries,
    });
  }
}
