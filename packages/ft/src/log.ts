/** The messages of the logging protocol. */
export enum LogType {
  /** Unit to logger: output records for `mark` bytes, then deltas, edits first. `sequence` numbers it. */
  log = 1,
  /** Logger to unit: it holds batch `sequence`. */
  logged = 2,
  /** Logger to egress: a log batch, whose deltas are left off unless another logger could need them. */
  outputs = 3,
  /** Unit to a new logger: deltas that hold all its state, in several parts. */
  snapshot = 4,
  /** The snapshot is whole as of batch `sequence`, and the batches after `mark` follow again. */
  snapshotEnd = 5,
  /** Logger to egress: it joined late, and now holds all of its unit's state. */
  caughtUp = 6,
  /** Logger to egress: it no longer hears its dead unit, and sent on all up to `sequence`. `mark` is 1 if it caught up. */
  fenced = 7,
  /** Unit to the holder of a flow: deltas with no bytes, each naming the clock that is needed. */
  pull = 8,
  /** To a unit: deltas with pushed or pulled state. */
  states = 9,
  /** A new controller asks a logger for its flows. */
  recall = 10,
  /** The answer, in several parts: deltas that hold only each flow's binding. */
  flows = 11,
  flowsEnd = 12,
  /** Controller to logger, for a checkpoint: deltas with no bytes. */
  fetch = 13,
  /** The answer: a delta for each of the first so many, with no bytes if the flow is not there. */
  fetched = 14,
}

/** One message. Its records lie from `start` to `end` of `view`. */
export interface Batch {
  readonly type: number;
  /** How many barriers its lane has passed. */
  readonly epoch: number;
  sequence: number;
  mark: number;
  readonly view: DataView;
  readonly start: number;
  readonly end: number;
  /** The same as another type, without a copy. */
  as(type: number, end?: number): this;
}

export interface BatchWriter<Made> {
  readonly view: DataView;
  readonly length: number;
  /** Returns where to write a record of this size. It may replace `view`. */
  reserve(sizeBytes: number): number;
  take(type: number, lane: number, epoch: number): Made;
}

/** How one end of the protocol reaches the others, for the flows of one controller. */
export interface LogLink<Made extends Batch> {
  readonly lane: number;
  /** Its own. */
  readonly writer: BatchWriter<Made>;
  /** Messages to one process arrive in order, or its link is reported down. */
  send(to: number, batch: Made): void;
}

/** Bytes that no process of this version would have sent. */
export class WireError extends Error {}

/** A message of states is cut once it is this long, since thousands of large ones would pass any limit. */
export const FULL_BATCH_BYTES: number = 4 * 2 ** 20;

/** Flow ids index arrays, so a wild one must not reach them. */
export const MAX_FLOW_ID: number = 2 ** 27;

/** Each controller of a lane has a term, and counts its epochs from term × this. */
export const EPOCHS_PER_TERM: number = 2 ** 24;

export function termOf(epoch: number): number {
  return Math.floor(epoch / EPOCHS_PER_TERM);
}

/** What a setting of `recovery` asks of the protocol. */
export interface RecoveryMode {
  /** Whether units have loggers. */
  readonly logs: boolean;
  /** Whether the packets that were in flight at a dead unit run again. The end of a flow always does. */
  readonly replays: boolean;
}

export const RECOVERY_MODES: Readonly<Record<'replay' | 'logger' | 'none', RecoveryMode>> = {
  replay: { logs: true, replays: true },
  logger: { logs: true, replays: false },
  none: { logs: false, replays: false },
};
