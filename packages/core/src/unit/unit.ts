import type { Chain } from '@snf/runtime/internal';
import type { WorkerSettings } from '../settings.ts';
import type { NodeId } from '../wire/control.ts';
import type { Message, Role, Send } from '../wire/message.ts';
import { Executor } from './executor.ts';
import type { Stopwatch } from './stopwatch.ts';
import { UnitLane } from './unit-lane.ts';

export interface UnitOptions {
  readonly id: NodeId;
  readonly chain: Chain;
  readonly settings: WorkerSettings;
  readonly send: Send;
  /** Without it, work takes no time. */
  readonly stopwatch?: Stopwatch;
}

/** Runs the chain on the packets that controllers send, each only on current state. It rewrites them in place. */
export class Unit implements Role {
  private readonly options: UnitOptions;
  private readonly executor: Executor;
  private readonly byLane: (UnitLane | undefined)[] = [];
  private readonly lanes: UnitLane[] = [];

  constructor(options: UnitOptions) {
    this.options = options;
    this.executor = new Executor(options.chain, options.settings, options.stopwatch);
  }

  get deadlineUs(): number {
    let earliestUs = Infinity;
    for (const lane of this.lanes) earliestUs = Math.min(earliestUs, lane.deadlineUs);
    return earliestUs;
  }

  get hasWorked(): boolean {
    return this.executor.hasWorked;
  }

  get isInCall(): boolean {
    return this.executor.lane >= 0;
  }

  handle(from: NodeId, message: Message, nowUs: number): void {
    (this.byLane[message.lane] ?? this.openLane(message.lane)).handle(from, message, nowUs);
  }

  handleLinkDown(peer: NodeId): void {
    for (const lane of this.lanes) lane.handleLinkDown(peer);
  }

  flush(nowUs: number): void {
    const { lanes, executor } = this;
    executor.startSlice();
    for (const lane of lanes) lane.resume(nowUs);
    // The first lane has had most of this slice.
    if (executor.isSpent) lanes.push(...lanes.splice(0, 1));
    executor.endSlice();
    for (const lane of lanes) {
      lane.tellCrowding(this.options.stopwatch?.unitsThatFit ?? Infinity);
      lane.flush(nowUs);
    }
  }

  /** After a call of an NF was interrupted, and the stack with it: that call fails. Call `flush` next. */
  giveUpCall(cause: string): void {
    this.executor.chain.giveUpCall(cause);
    this.byLane[this.executor.lane]?.finishInterrupted();
  }

  private openLane(index: number): UnitLane {
    const { id, settings, send } = this.options;
    const lane = new UnitLane(id, index, settings, this.executor, send);
    this.byLane[index] = lane;
    this.lanes.push(lane);
    return lane;
  }
}
