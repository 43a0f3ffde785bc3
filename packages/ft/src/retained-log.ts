/** Numbered batches, kept from when they are made until they are known to have been released. */
export class RetainedLog<Batch> {
  /** The last batch that was let go. Batches count from 1. */
  releasedSequence: number = 0;
  private batches: (Batch | undefined)[] = [];
  private head: number = 0;

  get lastSequence(): number {
    return this.releasedSequence + this.batches.length - this.head;
  }

  append(batch: Batch): void {
    this.batches.push(batch);
  }

  /** Lets go of the oldest batch and returns it, if it is numbered `upTo` or lower. */
  release(upTo: number): Batch | undefined {
    if (this.releasedSequence >= upTo || this.head === this.batches.length) return undefined;
    const batch = this.batches[this.head];
    this.batches[this.head++] = undefined;
    this.releasedSequence++;
    if (this.head >= 64 && this.head * 2 >= this.batches.length) {
      this.batches = this.batches.slice(this.head);
      this.head = 0;
    }
    return batch;
  }

  /** The kept batches that a logger which has come as far as `sequence` lacks. */
  after(sequence: number): Batch[] {
    return this.batches.slice(this.head + Math.max(0, sequence - this.releasedSequence)) as Batch[];
  }
}
