import type { Duplex } from 'node:stream';
import { RunError, UsageError } from '@snf/host';
import { objectOf, plainText, readLines } from './lines.ts';
import type { Order } from './protocol.ts';

type Reply = Record<string, unknown>;

/** The platform's end of the control pipe. */
export class Channel {
  private readonly pipe: Duplex;
  private readonly waiting: Map<unknown, { resolve(reply: Reply): void; reject(error: Error): void }> = new Map();
  private lastId: number = 0;
  private closedBy: string | undefined = undefined;

  constructor(pipe: Duplex, onFailure: (cause: string) => void) {
    this.pipe = pipe;
    readLines(pipe, (line) => {
      const reply = objectOf(line);
      const error = typeof reply?.error === 'string' ? plainText(reply.error) : undefined;
      const asker = this.waiting.get(reply?.id);
      if (reply === undefined || asker === undefined) return onFailure(error ?? 'it wrote nonsense to the platform');
      this.waiting.delete(reply.id);
      if (error === undefined) asker.resolve(reply);
      else asker.reject(new UsageError(error));
    });
  }

  /** Rejects with the function's own error, or with the cause of its end. */
  ask(order: Order): Promise<Reply> {
    if (this.closedBy !== undefined) return Promise.reject(new RunError(this.closedBy));
    const id = ++this.lastId;
    this.pipe.write(`${JSON.stringify({ id, ...order })}\n`);
    return new Promise((resolve, reject) => this.waiting.set(id, { resolve, reject }));
  }

  close(cause: string): void {
    this.closedBy = cause;
    for (const { reject } of this.waiting.values()) reject(new RunError(cause));
    this.waiting.clear();
  }
}
