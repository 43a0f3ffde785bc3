import { openSync, readSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import type { Stopwatch } from '@snf/core';
import { monotonicUs } from './clock.ts';

/** The scheduler's books are read after this much work. */
const REVIEW_US: number = 10_000;
/** How much of the sums is kept at each reading. */
const MEMORY: number = 0.8;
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
  private readonly readTimes: (() => Times) | undefined;
  private readonly sums: Times & { busyUs: number } = { runUs: 0, queuedUs: 0, busyUs: 0 };
  private last: Times | undefined = undefined;
  private busyUs: number = 0;

  /** A pod shares no cores with other units: what slows it is part of its capacity. */
  constructor(sharesCores: boolean) {
    this.readTimes = sharesCores ? schedulerTimes() : undefined;
  }

  noteBusy(elapsedUs: number): void {
    this.busyUs += elapsedUs;
    if (this.readTimes !== undefined && (this.busyUs >= REVIEW_US || this.last === undefined))
      this.review(this.readTimes());
  }

  private review(times: Times): void {
    const { sums, last, busyUs } = this;
    this.last = times;
    this.busyUs = 0;
    if (last === undefined || times.runUs === last.runUs) return;
    sums.runUs = sums.runUs * MEMORY + times.runUs - last.runUs;
    sums.queuedUs = sums.queuedUs * MEMORY + times.queuedUs - last.queuedUs;
    sums.busyUs = sums.busyUs * MEMORY + busyUs;
    // Some of the waiting fell outside the NFs. They had no more of it than code that never sleeps.
    this.ownShare = Math.max(1 - sums.queuedUs / sums.busyUs, sums.runUs / (sums.runUs + sums.queuedUs));
    const coresPerUnit = Math.min(1, sums.runUs / (sums.busyUs * this.ownShare));
    const fit = Math.min(availableParallelism() / coresPerUnit, PLENTY);
    // Each change is a message.
    if (!(Math.abs(fit - this.unitsThatFit) < 0.6 + fit / 8) || coresPerUnit > 0.9) this.unitsThatFit = Math.round(fit);
  }
}
