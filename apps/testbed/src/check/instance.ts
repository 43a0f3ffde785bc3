import { Worker } from 'node:worker_threads';
import { causeOf, RunError } from '@snf/host';
import type { NfSpec } from '../config/plan.ts';
import type { ChanceWatch } from './chance.ts';
import type { Answer, Aspect, Recording } from './step.ts';

export interface InstanceSettings {
  readonly nfs: readonly NfSpec[];
  readonly seed: number;
  readonly maxStateBytes: number;
  readonly clockShiftMs: number;
  /** False for one that runs only `processShared`, as a controller does. */
  readonly runsPackets: boolean;
  /** Which of the steps it takes. Undefined: all of them, as a second inline run. */
  readonly sharer: number | undefined;
}

export interface Mismatch extends ChanceWatch {
  /** The step's place in its recording. */
  readonly index: number;
  readonly aspect: Aspect;
  readonly answer: Answer;
}

/** The chain, loaded anew in a thread with its own modules and globals. */
export class Instance {
  private readonly worker: Worker;
  private failure: Error | undefined = undefined;
  private reject: (error: Error) => void = () => {};

  constructor(settings: InstanceSettings) {
    const entry = new URL('./check-worker.js', import.meta.url);
    // What an NF prints is shown once, by the inline run.
    this.worker = new Worker(entry, { workerData: settings, stdout: true, stderr: true });
    this.worker.stdout.resume();
    this.worker.stderr.resume();
    const fail = (cause: string): void => {
      this.failure ??= new RunError(`a second instance of the chain failed: ${cause}`);
      this.reject(this.failure);
    };
    this.worker.on('error', (error) => fail(causeOf(error)));
    this.worker.on('exit', (status) => fail(`it exited with status ${status}`));
  }

  /** The first step that it answers differently. One call at a time. */
  repeat(recording: Recording): Promise<Mismatch | undefined> {
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      this.reject = reject;
      this.worker.once('message', resolve);
      this.worker.postMessage(recording);
    });
  }

  stop(): void {
    void this.worker.terminate();
  }
}
