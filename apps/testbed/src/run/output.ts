import { closeSync, ftruncateSync, writeSync } from 'node:fs';
import { causeOf, RunError } from '../errors.ts';

/** Somewhere to write whole records. `write` and `close` throw RunError. */
export interface Output {
  /** `done` is called once `bytes` are no longer in use. */
  write(bytes: Uint8Array, done?: () => void): void;
  /** Set while the writer should wait. */
  readonly blocked: Promise<void> | undefined;
  close(): Promise<void>;
}

/** Tells how much of a write that was cut short is whole records. */
export interface Framing {
  /** Is shown the file's first write. */
  begin?(bytes: Uint8Array): void;
  wholeLength(written: Uint8Array, isFirst: boolean): number;
}

function writeFailure(name: string, error: unknown): RunError {
  return new RunError(`cannot write to ${name}: ${causeOf(error)}`);
}

/** A regular file, or a device that never makes its writer wait for long. */
export class FileOutput implements Output {
  readonly blocked: undefined = undefined;
  private readonly name: string;
  private readonly descriptor: number;
  private readonly framing: Framing;
  /** Undefined when the file is not ours to cut. */
  private readonly startBytes: number | undefined;
  private writtenBytes: number = 0;
  private failure: RunError | undefined;

  constructor(name: string, descriptor: number, framing: Framing, startBytes: number | undefined) {
    this.name = name;
    this.descriptor = descriptor;
    this.framing = framing;
    this.startBytes = startBytes;
  }

  write(bytes: Uint8Array, done?: () => void): void {
    if (this.failure) throw this.failure;
    if (this.writtenBytes === 0) this.framing.begin?.(bytes);
    let at = 0;
    try {
      while (at < bytes.length) at += writeSync(this.descriptor, bytes, at);
    } catch (error) {
      this.failure = writeFailure(this.name, error);
      this.cutBack(bytes.subarray(0, at));
      throw this.failure;
    }
    this.writtenBytes += at;
    done?.();
  }

  async close(): Promise<void> {
    try {
      if (this.descriptor !== process.stdout.fd) closeSync(this.descriptor);
    } catch (error) {
      this.failure ??= writeFailure(this.name, error);
    }
    if (this.failure) throw this.failure;
  }

  private cutBack(written: Uint8Array): void {
    if (this.startBytes === undefined) return;
    const wholeBytes = this.framing.wholeLength(written, this.writtenBytes === 0);
    try {
      ftruncateSync(this.descriptor, this.startBytes + this.writtenBytes + wholeBytes);
    } catch {
      // The failed write is the error to report.
    }
  }
}

const MAX_QUEUED_BYTES: number = 4 * 2 ** 20;

type Send = (bytes: Uint8Array, done: (error?: Error | null) => void) => void;

/** A pipe, socket or terminal. It is written without blocking, so that a slow reader does not stall the controller. */
export class PipeOutput implements Output {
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
    this.end?.();
    if (this.failure) throw this.failure;
  }

  private block(): Promise<void> {
    this.blocked ??= new Promise((resolve) => {
      this.unblock = resolve;
    });
    return this.blocked;
  }
}
