import { checkOption, checkPositive } from './check.ts';
import type { LoadMeter, Unit } from './interfaces.ts';
import { BPS_PER_BYTE_PER_US, DEFAULT_BUCKET_US, DEFAULT_BUCKETS, WindowMeter } from './meters.ts';

interface Clock {
  readonly nowUs: number;
}

interface Completions {
  /** The round trip of an idle unit. What fits in it is on the wire, not in a queue. */
  readonly pipelineUs: number;
}

/** Math.max costs twice as much, with its care for NaN and -0. */
function atLeast(value: number, least: number): number {
  if (value > least) return value;
  return least;
}

/**
 * Keeps a unit's load from what it is sent. Without `completions` the unit is modelled to drain at its capacity.
 * With them, `drained` feeds the meter, and the backlog is the larger of the modelled queue and what is overdue.
 */
export class MeteredUnit implements Unit {
  readonly id: number;
  /** When the unit was last sent something, or else when it was made. */
  lastSentUs: number;

  private readonly meter: LoadMeter;
  private readonly clock: Clock;
  private readonly modelled: boolean;
  private readonly pipelineUs: number;
  private readonly stepUs: number;
  private readonly memoryUs: number;
  private capacity: number = 0;
  private inverseCapacity: number = 0;
  private bytesPerUs: number = 0;
  private usPerByte: number = 0;
  /** The modelled queue, as it was at `settledUs`. */
  private queuedBytes: number = 0;
  private settledUs: number;
  private stepEndUs: number = -Infinity;
  private outstandingBytes: number = 0;
  /** What is outstanding beyond the pipeline: the least that the backlog can be. */
  private overdueBytes: number = 0;
  // An assigner reads every unit for every flowlet. Until its bucket ends, a window meter is linear in the bytes, so
  // a read extends the last reading and writes nothing. Any other meter is asked each time, and its slopes are 0.
  private readonly linearMeter: WindowMeter | undefined;
  private readonly bpsPerModelledByte: number;
  private readonly bpsPerBacklogByte: number;
  private readingBps: number = 0;
  private readingEndUs: number = -Infinity;

  constructor(id: number, capacityBps: number, meter: LoadMeter, clock: Clock, completions?: Completions) {
    this.id = id;
    this.meter = meter;
    this.clock = clock;
    this.modelled = completions === undefined;
    this.pipelineUs = completions?.pipelineUs ?? 0;
    this.stepUs = meter.bucketUs ?? DEFAULT_BUCKET_US;
    this.memoryUs = meter.windowUs ?? DEFAULT_BUCKETS * this.stepUs;
    checkOption('pipelineUs', this.pipelineUs, this.pipelineUs >= 0, 'a number of at least 0');
    checkPositive("the meter's bucketUs", this.stepUs);
    checkPositive("the meter's windowUs", this.memoryUs);
    this.linearMeter = meter instanceof WindowMeter ? meter : undefined;
    this.bpsPerModelledByte = this.modelled ? (this.linearMeter?.bpsPerDrainedByte ?? 0) : 0;
    this.bpsPerBacklogByte = this.linearMeter?.bpsPerBacklogByte ?? 0;
    this.settledUs = clock.nowUs;
    this.lastSentUs = clock.nowUs;
    this.capacityBps = capacityBps;
  }

  get capacityBps(): number {
    return this.capacity;
  }

  set capacityBps(capacityBps: number) {
    checkPositive('capacityBps', capacityBps);
    this.settle();
    this.capacity = capacityBps;
    this.inverseCapacity = 1 / capacityBps;
    this.bytesPerUs = capacityBps / BPS_PER_BYTE_PER_US;
    this.usPerByte = BPS_PER_BYTE_PER_US / capacityBps;
    this.setOutstanding(this.outstandingBytes);
  }

  /** The latest time that the unit has seen on its clock. */
  get nowUs(): number {
    this.settle();
    return this.settledUs;
  }

  get loadBps(): number {
    const nowUs = this.clock.nowUs;
    if (nowUs >= this.readingEndUs) this.readMeter();
    const drainedBytes = this.drainedBytes(nowUs);
    const backlogBytes = atLeast(this.queuedBytes - drainedBytes, this.overdueBytes);
    return this.readingBps + drainedBytes * this.bpsPerModelledByte + backlogBytes * this.bpsPerBacklogByte;
  }

  get utilization(): number {
    return this.loadBps * this.inverseCapacity;
  }

  /** The utilization without the backlog, which a single burst can raise. */
  get sustainedUtilization(): number {
    this.settle();
    return this.meter.loadBps(0, this.settledUs) * this.inverseCapacity;
  }

  get backlogUs(): number {
    return atLeast(this.queuedBytes - this.drainedBytes(this.clock.nowUs), this.overdueBytes) * this.usPerByte;
  }

  sent(bytes: number): void {
    this.settle();
    this.queuedBytes += bytes;
    if (!this.modelled) this.setOutstanding(this.outstandingBytes + bytes);
    this.lastSentUs = this.settledUs;
  }

  /** Reports a completion. A modelled unit ignores it. */
  drained(bytes: number): void {
    if (this.modelled) return;
    this.settle();
    this.setOutstanding(Math.max(this.outstandingBytes - bytes, 0));
    this.readingEndUs = -Infinity;
    this.meter.drained(bytes, this.settledUs);
  }

  /** Stops waiting for the completions of all that was sent so far. */
  forgetOutstanding(): void {
    this.setOutstanding(0);
  }

  private setOutstanding(bytes: number): void {
    this.outstandingBytes = bytes;
    this.overdueBytes = Math.max(bytes - this.bytesPerUs * this.pipelineUs, 0);
  }

  /** How much of the modelled queue has drained since it was last settled. */
  private drainedBytes(nowUs: number): number {
    const possibleBytes = atLeast(nowUs - this.settledUs, 0) * this.bytesPerUs;
    if (possibleBytes < this.queuedBytes) return possibleBytes;
    return this.queuedBytes;
  }

  private backlogBytes(): number {
    return Math.max(this.queuedBytes, this.overdueBytes);
  }

  private readMeter(): void {
    this.settle();
    const linear = this.linearMeter;
    this.readingBps = this.meter.loadBps(linear === undefined ? this.backlogBytes() : 0, this.settledUs);
    if (linear !== undefined) this.readingEndUs = linear.openEndUs;
  }

  /** Drains the modelled queue up to the clock's time. */
  private settle(): void {
    const fromUs = this.settledUs;
    const nowUs = this.clock.nowUs;
    if (nowUs <= fromUs) return;
    this.settledUs = nowUs;
    // The clock may yet step back to before the reading's end.
    if (nowUs >= this.readingEndUs) this.readingEndUs = -Infinity;
    const queuedBytes = this.queuedBytes;
    if (queuedBytes === 0) return;
    const possibleBytes = (nowUs - fromUs) * this.bytesPerUs;
    const bytes = Math.min(possibleBytes, queuedBytes);
    this.queuedBytes = queuedBytes - bytes;
    if (!this.modelled) return;
    this.readingBps += bytes * this.bpsPerModelledByte;
    if (nowUs <= this.stepEndUs) this.meter.drained(bytes, fromUs);
    else this.reportInSteps(bytes, fromUs);
  }

  /** Gives each bucket what drained during it, however seldom the unit is read. All that is forgotten is one step. */
  private reportInSteps(bytes: number, fromUs: number): void {
    const { stepUs, settledUs } = this;
    const firstStep = Math.floor(Math.max(fromUs, settledUs - this.memoryUs) / stepUs);
    let startUs = fromUs;
    let reportedBytes = 0;
    for (let steps = 1; reportedBytes < bytes; steps++) {
      const endUs = Math.max((firstStep + steps) * stepUs, startUs);
      const drainedBytes = endUs >= settledUs ? bytes : Math.min(bytes, (endUs - fromUs) * this.bytesPerUs);
      this.meter.drained(drainedBytes - reportedBytes, startUs);
      reportedBytes = drainedBytes;
      startUs = endUs;
    }
    this.stepEndUs = startUs;
  }
}
