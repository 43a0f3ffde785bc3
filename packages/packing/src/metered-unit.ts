import { checkOption, checkPositive } from './check.ts';
import type { LoadMeter, Unit } from './interfaces.ts';
import { BPS_PER_BYTE_PER_US, DEFAULT_BUCKET_US, DEFAULT_BUCKETS } from './meters/window.ts';

interface Clock {
  readonly nowUs: number;
}

interface Completions {
  /** The round trip of an idle unit. What fits in it is on the wire, not in a queue. */
  readonly pipelineUs: number;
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
  private outstandingBytes: number = 0;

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
  }

  /** The latest time that the unit has seen on its clock. */
  get nowUs(): number {
    this.settle();
    return this.settledUs;
  }

  get loadBps(): number {
    this.settle();
    return this.meter.loadBps(this.backlogBytes(), this.settledUs);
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
    this.settle();
    return this.backlogBytes() * this.usPerByte;
  }

  sent(bytes: number): void {
    this.settle();
    this.queuedBytes += bytes;
    if (!this.modelled) this.outstandingBytes += bytes;
    this.lastSentUs = this.settledUs;
  }

  /** Reports a completion. A modelled unit ignores it. */
  drained(bytes: number): void {
    if (this.modelled) return;
    this.settle();
    this.outstandingBytes = bytes < this.outstandingBytes ? this.outstandingBytes - bytes : 0;
    this.meter.drained(bytes, this.settledUs);
  }

  /** Stops waiting for the completions of all that was sent so far. */
  forgetOutstanding(): void {
    this.outstandingBytes = 0;
  }

  private backlogBytes(): number {
    if (this.modelled) return this.queuedBytes;
    const overdueBytes = this.outstandingBytes - this.bytesPerUs * this.pipelineUs;
    return Math.max(overdueBytes, this.queuedBytes);
  }

  /** Drains the modelled queue up to the clock's time. */
  private settle(): void {
    const fromUs = this.settledUs;
    const nowUs = this.clock.nowUs;
    if (nowUs <= fromUs) return;
    this.settledUs = nowUs;
    const queuedBytes = this.queuedBytes;
    if (queuedBytes === 0) return;
    const possibleBytes = (nowUs - fromUs) * this.bytesPerUs;
    const bytes = Math.min(possibleBytes, queuedBytes);
    this.queuedBytes = queuedBytes - bytes;
    if (!this.modelled) return;
    // Bytes count from when they began to drain, so no window ever holds more than the capacity allows.
    if (bytes <= this.stepUs * this.bytesPerUs) this.meter.drained(bytes, fromUs);
    else this.reportInSteps(bytes, fromUs);
  }

  private reportInSteps(bytes: number, fromUs: number): void {
    const forgottenUs = Math.max(0, this.settledUs - this.memoryUs - fromUs);
    const forgottenBytes = Math.min(bytes, forgottenUs * this.bytesPerUs);
    if (forgottenBytes > 0) this.meter.drained(forgottenBytes, fromUs);
    const stepBytes = this.stepUs * this.bytesPerUs;
    let atUs = fromUs + forgottenUs;
    for (let leftBytes = bytes - forgottenBytes; leftBytes > 0; leftBytes -= stepBytes) {
      this.meter.drained(Math.min(leftBytes, stepBytes), Math.min(atUs, this.settledUs));
      atUs += this.stepUs;
    }
  }
}
