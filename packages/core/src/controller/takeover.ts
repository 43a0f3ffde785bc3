import { LogType, NewestCopies } from '@snf/ft/internal';
import type { NodeId } from '../wire/control.ts';
import { Message, type Send } from '../wire/message.ts';
import { RESTORED_FLOWS, RestoreQueue, type Restorer } from './restorer.ts';
import type { Sender } from './sender.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

/** For a controller that succeeds another in its lane. */
export interface Succession extends Restorer {
  /** Above that of every earlier controller of the lane, whose word then counts for nothing. */
  readonly term: number;
  /** Above every clock that they can have given: the time of day in microseconds will do. */
  readonly firstClock: number;
}

/** Rebuilds the flows of a dead controller from what the loggers hold. */
export class Takeover {
  private readonly succession: Succession;
  private readonly table: UnitTable;
  private readonly sender: Sender;
  private readonly awaited: Set<NodeId> = new Set();
  /** The units whose logger had heard from them. One that was started as its unit died holds nothing. */
  private readonly logged: Set<UnitEntry> = new Set();
  private copies: NewestCopies<UnitEntry> = new NewestCopies();
  private queue: RestoreQueue | undefined = undefined;

  constructor(succession: Succession, table: UnitTable, sender: Sender) {
    this.succession = succession;
    this.table = table;
    this.sender = sender;
  }

  get hasAll(): boolean {
    return this.awaited.size === 0;
  }

  /** A barrier must then wait: what follows it needs to know where every flow is. */
  get isRestoring(): boolean {
    return this.queue !== undefined;
  }

  /** Once it has all: whether a unit died and left no copy of its state. */
  get hasMetLoss(): boolean {
    return this.table.all.some((unit) => unit.isDead && (unit.loggers.length === 0 || !this.logged.has(unit)));
  }

  /** Call it after a barrier, when nothing that the old controller sent can still change a flow. */
  recall(lane: number, send: Send): void {
    this.awaited.clear();
    this.logged.clear();
    this.copies = new NewestCopies();
    for (const { loggers } of this.table.all) if (loggers.length > 0) this.awaited.add(loggers[0].id);
    for (const logger of this.awaited) send(logger, new Message(LogType.recall, lane, this.table.epoch));
  }

  handleFlows(unit: UnitEntry, logger: NodeId, part: Message): void {
    this.copies.add(unit, part);
    if (part.sequence > 0) this.logged.add(unit);
    if (part.type === LogType.flowsEnd) this.awaited.delete(logger);
  }

  /** Restores a slice of the flows. Returns whether that was the last. */
  restore(): boolean {
    const { sender, succession, copies } = this;
    this.queue ??= new RestoreQueue(copies, 0, succession);
    const { queue } = this;
    for (let left = RESTORED_FLOWS; left > 0 && !queue.isEmpty; left--) {
      const isRestored = queue.restore(queue.take());
      const { flow, clock } = queue.delta;
      const unit = copies.holderOf(flow);
      if (isRestored) {
        sender.clocks.resume(flow, clock);
        sender.setLastUnit(flow, unit);
        sender.setHomeUnit(flow, unit);
      } else copies.reject(flow, clock, unit);
    }
    if (!queue.isEmpty) return false;
    sender.clocks.startAbove(Math.max(succession.firstClock, copies.highestClock));
    const { flows, clocks, holders } = copies.stale;
    for (let at = 0; at < flows.length; at++) sender.forget(holders[at], flows[at], clocks[at]);
    sender.hastenNotices();
    return true;
  }
}
