import type { NodeId } from '../wire/control.ts';
import type { Dispatcher } from './dispatcher.ts';

export interface Kill {
  readonly role: 'unit' | 'logger';
  readonly afterPackets: number;
}

/** Faults on purpose. They come one at a time: a unit that dies together with its logger is another experiment. */
export class Kills {
  private readonly waiting: Kill[];
  private done: number = 0;

  constructor(kills: readonly Kill[]) {
    this.waiting = kills.toSorted((a, b) => a.afterPackets - b.afterPackets);
  }

  /** Admit no more packets than this before the next `poll`. */
  get limit(): number {
    return this.waiting.length === 0 ? Infinity : this.waiting[0].afterPackets;
  }

  /** Whether every kill so far has been noticed and recovered from. */
  isSettled(dispatcher: Dispatcher): boolean {
    return !dispatcher.isRecovering && dispatcher.recoveries.length >= this.done;
  }

  /** The process to kill now, if any. */
  poll(dispatcher: Dispatcher, admittedPackets: number): NodeId | undefined {
    if (admittedPackets < this.limit || !this.isSettled(dispatcher)) return undefined;
    const victim = dispatcher.busy(this.waiting[0].role);
    if (victim === undefined) return undefined;
    this.waiting.shift();
    this.done++;
    return victim;
  }
}
