import { Delta, LogType, NewestCopies } from '@snf/ft/internal';
import type { NodeId } from '../wire/control.ts';
import { Message, type Send } from '../wire/message.ts';
import type { Sender } from './sender.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

/** For a controller that succeeds another in its lane. */
export interface Succession {
  /** Above that of every earlier controller of the lane, whose word then counts for nothing. */
  readonly term: number;
  /** Above every clock that they can have given: the time of day in microseconds will do. */
  readonly firstClock: number;
  /** Makes a flow known to admission again. False when its keys or ports are taken. */
  restore(flow: number, binding: DataView, at: number): boolean;
}

interface Copy {
  readonly unit: UnitEntry;
  readonly clock: number;
  /** Of a state, a successor needs only the binding. */
  readonly state: { readonly view: DataView; readonly at: number } | undefined;
}

/** Rebuilds the flows of a dead controller from what the loggers hold. */
export class Takeover {
  private readonly succession: Succession;
  private readonly table: UnitTable;
  private readonly sender: Sender;
  private readonly awaited: Set<NodeId> = new Set();
  private copies: NewestCopies<Copy> = new NewestCopies();

  constructor(succession: Succession, table: UnitTable, sender: Sender) {
    this.succession = succession;
    this.table = table;
    this.sender = sender;
  }

  get hasAll(): boolean {
    return this.awaited.size === 0;
  }

  /** Call it after a barrier, when nothing that the old controller sent can still change a flow. */
  recall(lane: number, send: Send): void {
    this.awaited.clear();
    this.copies = new NewestCopies();
    for (const { loggers } of this.table.all) if (loggers.length > 0) this.awaited.add(loggers[0].id);
    for (const logger of this.awaited) send(logger, new Message(LogType.recall, lane, this.table.epoch));
  }

  handleFlows(unit: UnitEntry, logger: NodeId, { view, start, end }: Message): void {
    this.awaited.delete(logger);
    const delta = new Delta();
    for (let at = start; at < end; ) {
      at = delta.read(view, at, end);
      const state = delta.length >= 0 ? { view, at: delta.stateAt } : undefined;
      this.copies.add(delta.flow, { unit, clock: delta.clock, state });
    }
  }

  restore(): void {
    const { sender, succession } = this;
    sender.clocks.startAbove(succession.firstClock);
    for (const [flow, copy] of this.copies.winners()) {
      const { unit, clock, state: binding } = copy;
      sender.clocks.startAbove(clock);
      if (binding === undefined) continue;
      if (!succession.restore(flow, binding.view, binding.at)) {
        this.copies.stale.push([flow, copy]);
        continue;
      }
      sender.clocks.resume(flow, clock);
      sender.setLastUnit(flow, unit);
      sender.setHomeUnit(flow, unit);
    }
    for (const [flow, { unit, clock }] of this.copies.stale) sender.forget(unit, flow, clock);
  }
}
