import type { NodeId } from '@snf/core';
import { RunError, UsageError } from './errors.ts';
import type { HostNote } from './notes.ts';

interface Pending {
  readonly node: NodeId;
  readonly type: string;
  readonly sinceUs: number;
  settle(outcome: boolean | Error): void;
}

/** A standby controller loads a chain in its only thread, and it must not be fenced for that. */
const PREPARE_LIMIT_US: number = 60_000_000;

/** The supervisor's requests that wait for an answer. */
export class Requests {
  private readonly pending: Map<number, Pending> = new Map();
  private serial: number = 0;

  /** `answer` is true once the process has done it, and false if it died first. */
  add(node: NodeId, request: { readonly type: string }, nowUs: number): { note: HostNote; answer: Promise<boolean> } {
    const serial = ++this.serial;
    const answer = new Promise<boolean>((resolve, reject) => {
      const settle = (outcome: boolean | Error): void => {
        this.pending.delete(serial);
        if (outcome instanceof Error) reject(outcome);
        else resolve(outcome);
      };
      this.pending.set(serial, { node, type: request.type, sinceUs: nowUs, settle });
    });
    return { note: { type: 'request', serial, request }, answer };
  }

  handleResponse({ serial, error, isUsage }: HostNote & { type: 'response' }): void {
    this.pending.get(serial)?.settle(error === undefined || new (isUsage ? UsageError : RunError)(error));
  }

  handleExit(node: NodeId): void {
    for (const pending of this.pending.values()) if (pending.node === node) pending.settle(false);
  }

  /** The processes whose silence is excused. */
  loading(nowUs: number): NodeId[] {
    return [...this.pending.values()]
      .filter(({ type, sinceUs }) => type === 'prepare' && nowUs - sinceUs < PREPARE_LIMIT_US)
      .map(({ node }) => node);
  }
}
