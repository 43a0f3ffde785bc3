import { StateStore } from './state-store.ts';

/** How a logger treats a batch: some outputs, and the state deltas that producing them made. */
export interface BatchHandler<Batch> {
  apply(batch: Batch, store: StateStore): void;
  release(batch: Batch): void;
}

/** Keeps a copy of one unit's state, and lets an output go only once the copy holds the state that it produced. */
export class OutputLogger<Batch> {
  readonly store: StateStore = new StateStore();
  /** The last batch that was released. Batches count from 1. */
  sequence: number = 0;
  private snapshotSequence: number = -1;
  private readonly handler: BatchHandler<Batch>;

  constructor(handler: BatchHandler<Batch>) {
    this.handler = handler;
  }

  /** Whether a logger that joined late holds a whole snapshot and has released every output behind it. */
  get caughtUp(): boolean {
    return this.snapshotSequence >= 0 && this.sequence >= this.snapshotSequence;
  }

  /**
   * For a logger that joins late, once `store` has been filled with the unit's state as of batch `snapshotSequence`.
   * The unit then sends again the batches after `releasedSequence`, whose outputs may have died with another logger.
   */
  resume(snapshotSequence: number, releasedSequence: number): void {
    this.snapshotSequence = snapshotSequence;
    this.sequence = releasedSequence;
  }

  /** Applies the batch and then releases it. A batch that was seen before is ignored; a gap is an error. */
  append(sequence: number, batch: Batch): void {
    if (sequence <= this.sequence) return;
    if (sequence !== this.sequence + 1) throw new RangeError(`log batch ${sequence} follows ${this.sequence}`);
    if (sequence > this.snapshotSequence) this.handler.apply(batch, this.store);
    this.sequence = sequence;
    this.handler.release(batch);
  }
}
