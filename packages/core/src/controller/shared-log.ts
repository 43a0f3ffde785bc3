import { Delta } from '@snf/ft/internal';
import type { ChangeFeed, SharedStage } from '@snf/runtime/internal';
import type { NodeId } from '../wire/control.ts';
import { CopyMark, Message, MessageType, type Send } from '../wire/message.ts';
import { Writer } from '../wire/writer.ts';
import type { UnitEntry } from './unit-entry.ts';
import type { UnitTable } from './unit-table.ts';

/** With two, the controller may die together with any one logger. */
const COPIES: number = 2;
const PART_BYTES: number = 2 ** 20;
/** Changes gather in the feed, and not in a socket, while a logger does not answer. */
const MAX_UNANSWERED: number = 4;

/** A logger that has a copy, or is getting one. */
interface Mirror {
  readonly feed: ChangeFeed;
  /** What its next message bears. */
  mark: CopyMark;
  unanswered: number;
  sent: number;
  logged: number;
  /** Whether a successor could take its copy for whole, so that releases must wait for it. */
  counts: boolean;
}

export interface SharedLogOptions {
  readonly lane: number;
  readonly shared: SharedStage;
  readonly table: UnitTable;
  readonly isLogged: boolean;
  readonly send: Send;
}

/** Keeps a live controller's shared keys at some of its units' loggers, and takes those of its predecessor from there. */
export class SharedLog {
  /** After a takeover: whether a logger had the keys. */
  hasRecalled: boolean = false;
  private readonly options: SharedLogOptions;
  private readonly writer: Writer = new Writer();
  private readonly mirrors: Map<NodeId, Mirror> = new Map();
  private sequence: number = 1;
  private mustRecall: boolean;
  /** The parts of each answer to a recall that is still to end, and the newest copy so far. */
  private readonly answers: Map<NodeId, Message[]> = new Map();
  private newest: Message[] = [];

  constructor(options: SharedLogOptions) {
    this.options = options;
    this.mustRecall = options.table.isTakingOver;
  }

  get isRecalling(): boolean {
    return this.mustRecall || this.answers.size > 0 || this.newest.length > 0;
  }

  /** Every copy that counts has the changes up to this `commit`. */
  get logged(): number {
    if (!this.options.isLogged) return Infinity;
    let least = Infinity;
    for (const { counts, logged } of this.mirrors.values()) if (counts) least = Math.min(least, logged);
    return least === Infinity ? 0 : least;
  }

  commit(): number {
    return ++this.sequence;
  }

  /** Whether the unit must not be let go yet, since a logger of it has a copy. */
  needs(unit: UnitEntry): boolean {
    return unit.loggers.some(({ id }) => this.mirrors.has(id));
  }

  handle(from: NodeId, message: Message): void {
    const mirror = this.mirrors.get(from);
    if (message.type !== MessageType.sharedLogged) this.handleKeys(from, message);
    else if (message.mark === CopyMark.isDropped) this.remove(from);
    else if (mirror !== undefined) {
      mirror.unanswered--;
      mirror.logged = Math.max(mirror.logged, message.sequence);
    }
  }

  /** Call it once the loggers have been sent a view. */
  recall(): void {
    const { lane, shared, table, send } = this.options;
    for (const logger of this.answers.keys()) if (!table.listsLogger(logger)) this.answers.delete(logger);
    if (this.mustRecall && shared.isUsed) {
      for (const { id } of table.all.flatMap(({ loggers }) => loggers)) {
        this.answers.set(id, []);
        send(id, new Message(MessageType.sharedRecall, lane, table.epoch));
      }
    }
    this.mustRecall = false;
    if (this.answers.size === 0) this.restore(this.newest.splice(0));
  }

  /** Only once the keys are all here: an empty copy would stand in for those that are still to be resumed. */
  flush(): void {
    const { shared, table } = this.options;
    if (!shared.isUsed && this.mirrors.size === 0) return;
    for (const logger of this.mirrors.keys()) if (!table.listsLogger(logger)) this.remove(logger);
    const kept = shared.isUsed ? this.choose() : [];
    const mayDrop = !shared.isUsed || kept.some((logger) => (this.mirrors.get(logger) as Mirror).logged > 0);
    for (const [logger, mirror] of this.mirrors) {
      if (mirror.mark === CopyMark.isDropped) continue;
      if (mayDrop && !kept.includes(logger)) this.drop(logger, mirror);
      else this.update(logger, mirror);
    }
  }

  /** The mirrors among the active units' loggers. Where there are too few, it adds some, of different units first. */
  private choose(): NodeId[] {
    const { mirrors } = this;
    const { active } = this.options.table;
    const loggers = [
      ...active.flatMap(({ loggers }) => loggers.slice(0, 1)),
      ...active.flatMap(({ loggers }) => loggers.slice(1)),
    ];
    const kept = loggers
      .map(({ id }) => id)
      .filter((id) => mirrors.has(id) && mirrors.get(id)?.mark !== CopyMark.isDropped);
    for (const { id } of loggers) {
      if (kept.length >= COPIES || mirrors.has(id)) continue;
      this.add(id, false);
      kept.push(id);
    }
    return kept.slice(0, COPIES);
  }

  private add(logger: NodeId, counts: boolean): void {
    const feed = this.options.shared.table.follow();
    this.mirrors.set(logger, { feed, mark: CopyMark.begins, unanswered: 0, sent: 0, logged: 0, counts });
  }

  private remove(logger: NodeId): void {
    const mirror = this.mirrors.get(logger);
    if (mirror !== undefined) this.options.shared.table.unfollow(mirror.feed);
    this.mirrors.delete(logger);
  }

  private drop(logger: NodeId, mirror: Mirror): void {
    mirror.mark = CopyMark.isDropped;
    this.tell(logger, mirror.mark, 0);
  }

  private update(logger: NodeId, mirror: Mirror): void {
    const { feed } = mirror;
    if (mirror.unanswered >= MAX_UNANSWERED || (feed.isEmpty && mirror.sent === this.sequence)) return;
    feed.write(this.writer, PART_BYTES);
    if (feed.isEmpty) {
      mirror.sent = this.sequence;
      mirror.counts = true;
    }
    this.tell(logger, mirror.mark, feed.isEmpty ? this.sequence : 0);
    mirror.mark = CopyMark.goesOn;
    mirror.unanswered++;
  }

  private tell(logger: NodeId, mark: CopyMark, sequence: number): void {
    const { lane, table, send } = this.options;
    const message = this.writer.take(MessageType.sharedChanges, lane, table.epoch);
    message.mark = mark;
    message.sequence = sequence;
    send(logger, message);
  }

  private handleKeys(from: NodeId, part: Message): void {
    const parts = this.answers.get(from);
    if (parts === undefined) return;
    parts.push(part);
    if (part.type !== MessageType.sharedKeysEnd) return;
    this.answers.delete(from);
    if (part.sequence === 0) return;
    this.add(from, true);
    const known = this.newest.at(-1);
    if (known === undefined || (part.mark - known.mark || part.sequence - known.sequence) > 0) this.newest = parts;
  }

  private restore(parts: readonly Message[]): void {
    const delta = new Delta();
    for (const { view, start, end } of parts) {
      this.hasRecalled = true;
      for (let at = start; at < end; ) {
        at = delta.read(view, at, end);
        this.options.shared.table.restore(view, delta.stateAt, delta.length, delta.clock);
      }
    }
  }
}
