import { openSync, readSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { Stopwatch } from '@snf/core';
import { monotonicUs } from './clock.ts';

/** Reading the scheduler's books would cost a good part of a shorter stretch of work. */
const WORTH_READING_US: number = 400;
const READING_INTERVAL_US: number = 15_000;
/** The sums cover about this much work. */
const MEMORY_US: number = 50_000;
/** A unit's logger and controller need the cores too. */
const OVERHEAD: number = 1.35;
/** More than `units.max` can be. */
const PLENTY: number = 1024;

interface Times {
  runUs: number;
  /** Ready to run, with no core free. */
  queuedUs: number;
}

/** Only Linux tells how long a thread has waited for a core. */
function schedulerTimes(): () => Times {
  const buffer = Buffer.alloc(80);
  try {
    const file = openSync('/proc/thread-self/schedstat', 'r');
    return (): Times => {
      // This makes Linux book the running thread's time, which it otherwise does only at a tick.
      process.cpuUsage();
      const [runNs, queuedNs] = buffer.toString('latin1', 0, readSync(file, buffer, 0, buffer.length, 0)).split(' ');
      return { runUs: Number(runNs) / 1000, queuedUs: Number(queuedNs) / 1000 };
    };
  } catch {
    return (): Times => {
      const { user, system } = process.cpuUsage();
      return { runUs: user + system, queuedUs: 0 };
    };
  }
}

/** Tells an NF's work from waiting for a core. A unit that was preempted looks slow, and more units make that worse. */
export class ThreadStopwatch implements Stopwatch {
  ownShare: number = 1;
  unitsThatFit: number = Infinity;
  readonly readUs: () => number = monotonicUs;
  private readonly cores: number = availableParallelism();
  private readonly readTimes: (() => Times) | undefined;
  private readonly sums: Times & { busyUs: number } = { runUs: 0, queuedUs: 0, busyUs: 0 };
  private start: Times | undefined = undefined;
  private startUs: number = 0;
  private readAtUs: number = -Infinity;
  private lastStretchUs: number = 0;

  /** A pod shares no cores with other units: what slows it is part of its capacity. */
  constructor(sharesCores: boolean) {
    this.readTimes = sharesCores ? schedulerTimes() : undefined;
  }

  resume(): void {
    const isDue = this.lastStretchUs >= WORTH_READING_US && monotonicUs() - this.readAtUs >= READING_INTERVAL_US;
    this.start = isDue ? this.readTimes?.() : undefined;
    this.startUs = monotonicUs();
    if (isDue) this.readAtUs = this.startUs;
  }

  pause(): void {
    const { sums, start } = this;
    const busyUs = monotonicUs() - this.startUs;
    const end = start && this.readTimes?.();
    this.lastStretchUs = busyUs;
    if (start === undefined || end === undefined) return;
    const kept = Math.exp(-busyUs / MEMORY_US);
    sums.runUs = sums.runUs * kept + end.runUs - start.runUs;
    sums.queuedUs = sums.queuedUs * kept + Math.min(end.queuedUs - start.queuedUs, busyUs);
    sums.busyUs = sums.busyUs * kept + busyUs;
    if (sums.busyUs < MEMORY_US / 4) return;
    this.ownShare = Math.max(1 - sums.queuedUs / sums.busyUs, 0.01);
    const coresPerUnit = Math.min(1, (OVERHEAD * sums.runUs) / (sums.busyUs * this.ownShare));
    const fit = Math.min(this.cores / coresPerUnit, PLENTY);
    // Each change is a message.
    if (!(Math.abs(fit - this.unitsThatFit) < fit / 4)) this.unitsThatFit = Math.round(fit);
  }
}
