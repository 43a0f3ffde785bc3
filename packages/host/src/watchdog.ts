import { MessageChannel, Worker } from 'node:worker_threads';
import { callMarks, Mark, MarkAt } from '@snf/runtime/internal/call-marks';
import { formatDuration } from '@snf/runtime/internal/quantity';
import { RunError } from './errors.ts';
import type { Contact, WatchdogData } from './watchdog-thread.ts';

/** A call of an NF was cut short. The stack that made it is gone, and the chain can be told to give it up. */
export class Interruption {
  readonly cause: string;

  constructor(cause: string) {
    this.cause = cause;
  }
}

export interface WatchdogOptions {
  /** A script that calls `keepWatch`. */
  readonly threadPath: string;
  readonly limitUs: number;
}

/**
 * A second thread for a process that runs NFs. It interrupts a call that takes too long, and tells the supervisor that
 * a process which is silent is only busy. A frozen process stops both threads.
 */
export class Watchdog {
  private readonly thread: Worker;
  private readonly cause: string;
  private readonly beats: Int32Array = new Int32Array(new SharedArrayBuffer(4));
  private channel: MessageChannel | undefined = undefined;
  private job: (() => void) | undefined = undefined;
  /** `run` sets it. It also serves a job that Node has called straight from the event loop, and that does no more. */
  onInterruption: (outcome: Interruption | RunError) => void = () => {};

  /** Unless it `interruptsAdmission`, a hook of that which takes too long leaves the process silent, to be fenced. */
  constructor({ threadPath, limitUs }: WatchdogOptions, interruptsAdmission: boolean) {
    const workerData: WatchdogData = { callMarks, beats: this.beats, limitUs, interruptsAdmission };
    this.cause = `it ran for over ${formatDuration(limitUs)} (units.hangTimeout)`;
    this.thread = new Worker(threadPath, { workerData, execArgv: [], env: {} });
    this.thread.on('message', () => this.handleInterruption()).unref();
  }

  /** From now on it speaks up for this process there. */
  setContact(contact: Contact): void {
    this.thread.postMessage(contact);
  }

  /** The main thread has had a turn. Until the first, it may be busy for as long as it likes. */
  beat(): void {
    this.beats[0]++;
  }

  /**
   * Soon calls `job`, or if that is interrupted, `onInterruption` after it. An interruption unwinds the whole stack
   * with no `finally`, so the job runs from a message port, which is one caller that takes no harm from that.
   */
  run(job: () => void, onInterruption: (outcome: Interruption | RunError) => void): void {
    if (this.channel === undefined) {
      this.channel = new MessageChannel();
      this.channel.port1.on('message', () => this.job?.());
    }
    this.job = job;
    this.onInterruption = onInterruption;
    this.channel.port2.postMessage(0);
  }

  /** As `run`. It rejects if the NF hung in admission, which cannot go on from there. */
  guard<Result>(job: () => Result): Promise<Result | Interruption> {
    return new Promise((resolve, reject) => {
      const attempt = (): void => {
        try {
          resolve(job());
        } catch (error) {
          reject(error);
        }
      };
      this.run(attempt, (outcome) => (outcome instanceof Interruption ? resolve(outcome) : reject(outcome)));
    });
  }

  close(): void {
    this.channel?.port1.close();
    void this.thread.terminate();
  }

  private handleInterruption(): void {
    const wasAdmitting = (callMarks[MarkAt.call] & Mark.admitting) !== 0;
    callMarks[MarkAt.call] &= ~Mark.bits;
    Atomics.store(callMarks, MarkAt.doomed, 0);
    const { cause } = this;
    this.onInterruption(
      wasAdmitting ? new RunError(`an NF failed to translate a flow: ${cause}`) : new Interruption(cause),
    );
  }
}
