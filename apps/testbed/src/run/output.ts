import { causeOf, RunError } from '@snf/host';

/** Somewhere to write whole records. `write` and `close` throw RunError. */
export interface OutputStream {
  /** `done` is called once `bytes` are no longer in use. */
  write(bytes: Uint8Array, done?: () => void): void;
  /** Set while the writer should wait. */
  readonly blocked: Promise<void> | undefined;
  close(): Promise<void>;
}

function writeFailure(name: string, error: unknown): RunError {
  return new RunError(`cannot write to ${name}: ${causeOf(error)}`);
}

const MAX_QUEUED_BYTES: number = 4 * 2 ** 20;

export type Send = (bytes: Uint8Array, done: (error?: Error | null) => void) => void;

/** Writes without blocking, so that neither a slow reader nor a slow disk stalls the controller. */
export class QueuedOutput implements OutputStream {
  blocked: Promise<void> | undefined;
  private readonly name: string;
  private readonly send: Send;
  private readonly end: (() => void) | undefined;
  private queuedBytes: number = 0;
  private unblock: (() => void) | undefined;
  private failure: RunError | undefined;

  constructor(name: string, send: Send, end?: () => void) {
    this.name = name;
    this.send = send;
    this.end = end;
  }

  write(bytes: Uint8Array, done?: () => void): void {
    if (this.failure) throw this.failure;
    this.queuedBytes += bytes.length;
    if (this.queuedBytes > MAX_QUEUED_BYTES) this.block();
    this.send(bytes, (error) => {
      if (error) this.failure ??= writeFailure(this.name, error);
      this.queuedBytes -= bytes.length;
      done?.();
      if (this.queuedBytes > 0) return;
      this.blocked = undefined;
      this.unblock?.();
    });
  }

  async close(): Promise<void> {
    if (this.queuedBytes > 0) await this.block();
    try {
      this.end?.();
    } catch (error) {
      this.failure ??= writeFailure(this.name, error);
    }
    if (this.failure) throw this.failure;
  }

  private block(): Promise<void> {
    this.blocked ??= new Promise((resolve) => {
      this.unblock = resolve;
    });
    return this.blocked;
  }
}
