import { ftruncateSync, writev, writevSync } from 'node:fs';
import type { Framing } from './framing.ts';
import type { Send } from './output.ts';

interface Piece {
  readonly bytes: Uint8Array;
  readonly done: Parameters<Send>[1];
}

/** Waking another thread costs more than writing less than this. */
const BACKGROUND_FROM_BYTES: number = 64 * 1024;

const busySenders: Set<FileSender> = new Set();

/** Resolves when no file has a write under way, so that ending the process cuts no record. */
export async function finishFileWrites(): Promise<void> {
  while (busySenders.size > 0) await Promise.all([...busySenders].map((sender) => sender.idle));
}

/** Appends to a file on another thread. After a failed write the file ends at a whole record. */
export class FileSender {
  idle: Promise<void> = Promise.resolve();
  private readonly descriptor: number;
  private readonly framing: Framing;
  /** Undefined when the file is not ours to cut. */
  private readonly startBytes: number | undefined;
  private readonly queue: Piece[] = [];
  /** Of the pieces that are done, and of the first in the queue. */
  private doneBytes: number = 0;
  private partBytes: number = 0;
  private failure: Error | undefined = undefined;

  constructor(descriptor: number, framing: Framing, startBytes: number | undefined) {
    this.descriptor = descriptor;
    this.framing = framing;
    this.startBytes = startBytes;
  }

  readonly send: Send = (bytes: Uint8Array, done: Piece['done']): void => {
    if (this.failure !== undefined || bytes.length === 0) {
      done(this.failure);
      return;
    }
    if (this.doneBytes === 0 && this.queue.length === 0) this.framing.begin?.(bytes);
    this.queue.push({ bytes, done });
    if (!busySenders.has(this)) this.idle = this.drain();
  };

  private async drain(): Promise<void> {
    const { queue } = this;
    busySenders.add(this);
    try {
      while (queue.length > 0) {
        const parts = queue.map(({ bytes }, index) => (index === 0 ? bytes.subarray(this.partBytes) : bytes));
        const isSmall = parts.length === 1 && parts[0].length < BACKGROUND_FROM_BYTES;
        const writtenBytes = isSmall ? writevSync(this.descriptor, parts) : await this.writeInBackground(parts);
        this.partBytes += writtenBytes;
        while (queue.length > 0 && this.partBytes >= queue[0].bytes.length) {
          const { bytes, done } = queue.shift() as Piece;
          this.partBytes -= bytes.length;
          this.doneBytes += bytes.length;
          done();
        }
      }
    } catch (error) {
      this.failure = error as Error;
      this.cutBack();
      for (const { done } of queue.splice(0)) done(this.failure);
    }
    busySenders.delete(this);
  }

  private writeInBackground(parts: Uint8Array[]): Promise<number> {
    return new Promise((resolve, reject) => {
      writev(this.descriptor, parts, (error, writtenBytes) => (error ? reject(error) : resolve(writtenBytes)));
    });
  }

  private cutBack(): void {
    if (this.startBytes === undefined) return;
    const wholeBytes = this.framing.wholeLength(this.queue[0].bytes.subarray(0, this.partBytes), this.doneBytes === 0);
    try {
      ftruncateSync(this.descriptor, this.startBytes + this.doneBytes + wholeBytes);
    } catch {
      // The failed write is the error to report.
    }
  }
}
