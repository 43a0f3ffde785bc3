import type { CaptureBatch, Frames } from '../frames.ts';
import type { CaptureSource } from '../source.ts';
import { countFalseStarts, findReturn, isTooLongAtEdge, JITTER_US, ordinaryStepUs } from './jumps.ts';

/** How many packets decide what a jump means. Up to half as many outliers may stand in a row. */
const WITNESSES: number = 33;
/** So many packets in step start the clock, so that a pipe's first packets need not wait for more. */
const STEADY_START: number = 8;
/** A device that has not yet been told the time counts from 1970. */
const UNSET_CLOCK_US: number = 365 * 86_400e6;

/** What turns the run's time back into the file's, from just before one of a batch's packets on. */
export interface Shift {
  readonly index: number;
  readonly shiftUs: number;
}

/** `shifts` is filled here. It stays empty while the two times agree. */
export type Timed = Pick<Frames, 'count' | 'timesUs' | 'epochUs'> & { readonly shifts?: Shift[] };

/**
 * Turns a capture's timestamps into the time of a run, in place in `timesUs`; the records keep their own. An outlier
 * takes its neighbours' time, time that starts again goes on, and pauses and slight reordering stay as they are.
 * A jump waits for a fixed number of packets after it, so where batches end changes nothing.
 */
export class CaptureClock {
  /** How many packets have their time. */
  timed: number = 0;
  /** What those times count from, in whole epoch microseconds. */
  epochUs: number = 0;
  /** Names the first packet whose timestamp was not taken as it stood. */
  warning: string | undefined = undefined;

  private readonly pending: Timed[] = [];
  private index: number = 0;
  private hasEnded: boolean = false;
  /** Stamps count from here: the first packet's `epochUs`. */
  private baseUs: number = 0;
  /** The times of the first packets, up to the first one that is in line. */
  private opening: number[] | undefined = undefined;
  /** The latest time given. */
  private nowUs: number = -Infinity;
  /** Since time last started: what turns a stamp into a time, and the first and the latest stamp. */
  private offsetUs: number = 0;
  private firstUs: number = 0;
  private latestUs: number = 0;
  private previousUs: number = 0;
  /** How far off the last outlier was. A second interface's wrong clock is off by the same again. */
  private outlierErrorUs: number = NaN;
  /** The first stamp that stepped back from `latestUs`. A repeat may begin there too. */
  private setback: { toUs: number; fromUs: number } = { toUs: NaN, fromUs: NaN };
  /** Where time stood before it started again. Stamps may yet return there. */
  private left: { latestUs: number; offsetUs: number } | undefined = undefined;

  push(batch: Timed): void {
    if (batch.count === 0) return;
    if (this.timed === 0 && this.pending.length === 0) this.baseUs = batch.epochUs;
    this.pending.push(batch);
    this.proceed();
  }

  /** Afterwards every packet has its time. */
  end(): void {
    this.hasEnded = true;
    this.proceed();
  }

  private proceed(): void {
    const { pending } = this;
    if (pending.length > 0) this.opening ??= this.open();
    if (this.opening === undefined) return;
    while (pending.length > 0) {
      const batch = pending[0];
      this.noteShift(batch);
      if (this.timed >= this.opening.length) this.passSteady(batch);
      if (this.index === batch.count) {
        pending.shift();
        this.index = 0;
        continue;
      }
      const stampUs = batch.timesUs[this.index] + (batch.epochUs - this.baseUs);
      const timeUs = this.timed < this.opening.length ? this.opening[this.timed] : this.judge(stampUs);
      if (timeUs === undefined) return;
      this.nowUs = Math.max(this.nowUs, timeUs);
      batch.timesUs[this.index++] = timeUs;
      this.timed++;
    }
  }

  private noteShift({ shifts }: Timed): void {
    const shiftUs = this.baseUs - this.epochUs - this.offsetUs;
    if (shiftUs !== (shifts?.at(-1)?.shiftUs ?? 0)) shifts?.push({ index: this.index, shiftUs });
  }

  /** The common case: each stamp a little after the one before. */
  private passSteady({ count, timesUs, epochUs }: Timed): void {
    const sinceBaseUs = epochUs - this.baseUs;
    const { offsetUs } = this;
    let { index, latestUs } = this;
    for (; index < count; index++) {
      const stampUs = timesUs[index] + sinceBaseUs;
      if (stampUs < latestUs || stampUs > latestUs + JITTER_US) break;
      latestUs = stampUs;
      timesUs[index] = stampUs + offsetUs;
    }
    if (index === this.index) return;
    this.timed += index - this.index;
    this.index = index;
    this.latestUs = this.previousUs = latestUs;
    this.nowUs = Math.max(this.nowUs, latestUs + offsetUs);
  }

  private open(): number[] | undefined {
    const first = this.peek(STEADY_START);
    if (first === undefined) return undefined;
    const isSteady = first.every((us, at) => at === 0 || Math.abs(us - first[at - 1]) <= JITTER_US);
    const stamps = isSteady && this.baseUs + first[0] >= UNSET_CLOCK_US ? first : this.peek(WITNESSES);
    if (stamps === undefined) return undefined;
    const falseStarts = stamps === first ? 0 : countFalseStarts(stamps);
    const times = [stamps[0]];
    for (let at = 1; at <= falseStarts; at++) times.push(times[at - 1] + ordinaryStepUs(stamps[at - 1], stamps[at]));
    const shiftUs = Math.floor(stamps[falseStarts] - times[falseStarts]);
    if (falseStarts > 0) this.warnOfOutlier();
    this.epochUs = this.baseUs + shiftUs;
    this.startAt(stamps[falseStarts], -shiftUs);
    times[falseStarts] = stamps[falseStarts] - shiftUs;
    return times;
  }

  /** The time of a packet that is out of step, or undefined until more packets have come. */
  private judge(stampUs: number): number | undefined {
    const { latestUs, setback } = this;
    const isSlight = Math.abs(stampUs - latestUs) <= JITTER_US;
    const mayRepeat =
      stampUs < this.previousUs &&
      (stampUs === this.firstUs || (stampUs === setback.toUs && latestUs === setback.fromUs));
    if (isSlight && !mayRepeat) return this.accept(stampUs);
    const stamps = this.peek(WITNESSES);
    if (stamps === undefined) return undefined;
    if (isSlight) return this.movesOn(stamps) ? this.accept(stampUs) : this.startAgain(stamps);
    if (mayRepeat && stampUs < latestUs) return this.startAgain(stamps);

    const inCopy = this.beforeRepeat(stamps);
    const returnAt = findReturn(inCopy, latestUs, inCopy.length < WITNESSES);
    if (returnAt > 0) {
      this.outlierErrorUs = stampUs - latestUs;
      this.warnOfOutlier();
      const stepUs = (stamps[returnAt] + this.offsetUs - this.nowUs) / (returnAt + 1);
      return this.nowUs + ordinaryStepUs(0, stepUs);
    }
    if (stampUs < latestUs) return this.judgeStepBack(stamps);
    if (this.left !== undefined && stampUs > this.left.latestUs && this.left.latestUs > latestUs + JITTER_US) {
      this.offsetUs = Math.max(this.left.offsetUs, this.nowUs - stampUs);
      this.left = undefined;
    }
    if (this.isPause(inCopy)) return this.accept(stampUs);
    this.warnOfOutlier();
    return this.startAgain(stamps);
  }

  /** Time must not start again from an outlier: the way back up from it would count as a pause. */
  private judgeStepBack(stamps: readonly number[]): number {
    const farAhead = stamps.filter((us) => isTooLongAtEdge(us - stamps[0], 0));
    if (2 * farAhead.length < stamps.length) return this.startAgain(stamps);
    this.warnOfOutlier();
    return this.nowUs;
  }

  /** Few packets follow a jump at the end of a capture, so there it must also be likely in itself. */
  private isPause(stamps: readonly number[]): boolean {
    const [stampUs, nextUs = stampUs] = stamps;
    if (2 * stamps.filter((us) => us >= stampUs - JITTER_US).length > WITNESSES) return true;
    if (Math.abs(stampUs - this.latestUs - this.outlierErrorUs) <= JITTER_US) return false;
    return !isTooLongAtEdge(stampUs + this.offsetUs - this.nowUs, this.timed === 1 ? nextUs - stampUs : this.nowUs);
  }

  /** Reordered packets soon pass the latest stamp; a capture that repeats never does. */
  private movesOn(stamps: readonly number[]): boolean {
    return stamps.some((us) => us > this.latestUs && us <= this.latestUs + JITTER_US);
  }

  /** A capture's next copy says nothing about a jump in this one. */
  private beforeRepeat(stamps: readonly number[]): readonly number[] {
    const at = stamps.indexOf(this.firstUs, 1);
    return at > 0 && (this.latestUs > this.firstUs || stamps.includes(stamps[0], at)) ? stamps.slice(0, at) : stamps;
  }

  private accept(stampUs: number): number {
    const { latestUs, setback } = this;
    if (stampUs > latestUs) this.latestUs = stampUs;
    else if (setback.fromUs !== latestUs) {
      setback.fromUs = latestUs;
      setback.toUs = stampUs;
    }
    this.previousUs = stampUs;
    return stampUs + this.offsetUs;
  }

  /** The seam is as long as the step after it, so that a repeated capture keeps its rate. */
  private startAgain([stampUs, nextUs = stampUs]: readonly number[]): number {
    const { latestUs, offsetUs } = this;
    if (this.peek(2)?.length === 1) this.warnOfOutlier();
    this.warning ??= `time starts again at packet ${this.timed + 1}, so the run's time goes on from the packet before it`;
    if (this.left === undefined || latestUs >= this.left.latestUs) this.left = { latestUs, offsetUs };
    const timeUs = this.nowUs + ordinaryStepUs(stampUs, nextUs);
    this.startAt(stampUs, timeUs - stampUs);
    return timeUs;
  }

  private startAt(stampUs: number, offsetUs: number): void {
    this.firstUs = this.latestUs = this.previousUs = stampUs;
    this.offsetUs = offsetUs;
    this.setback.fromUs = NaN;
  }

  private warnOfOutlier(): void {
    this.warning ??= `the timestamp of packet ${this.timed + 1} is far from its neighbours', so it runs at their time`;
  }

  /** The next stamps: fewer than `wanted` only at the end of the input, and undefined until they have come. */
  private peek(wanted: number): number[] | undefined {
    const stamps: number[] = [];
    let { index } = this;
    for (const { count, timesUs, epochUs } of this.pending) {
      for (; index < count; index++) {
        if (stamps.push(timesUs[index] + (epochUs - this.baseUs)) === wanted) return stamps;
      }
      index = 0;
    }
    return this.hasEnded ? stamps : undefined;
  }
}

/** A source's batches, each once its `timesUs` are those that a run would use. */
export async function* timedBatches(source: CaptureSource): AsyncGenerator<CaptureBatch> {
  const clock = new CaptureClock();
  const waiting: CaptureBatch[] = [];
  let given = 0;
  for (let batch = await source.read(); batch !== undefined; batch = await source.read()) {
    clock.push(batch);
    waiting.push(batch);
    while (waiting.length > 0 && given + waiting[0].count <= clock.timed) {
      given += waiting[0].count;
      yield* waiting.splice(0, 1);
    }
  }
  clock.end();
  yield* waiting;
}
