import type { StateStore } from '@snf/ft';
import { type BatchWriter, GONE, writeDelta, writeState } from '@snf/ft/internal';

/** Tells one copy of the shared keys what it lacks: every key once, and each again when it has been used. */
export class ChangeFeed {
  private readonly store: StateStore;
  private readonly changed: number[] = [];
  private isChanged: Uint8Array = new Uint8Array(1024);
  private nextSwept: number = 0;

  constructor(store: StateStore) {
    this.store = store;
  }

  /** Whether what was written makes a whole and current copy. */
  get isEmpty(): boolean {
    return this.changed.length === 0 && this.nextSwept === Infinity;
  }

  mark(slot: number): void {
    if (slot >= this.isChanged.length) {
      const larger = new Uint8Array(2 * slot);
      larger.set(this.isChanged);
      this.isChanged = larger;
    }
    if (this.isChanged[slot] === 0) this.changed.push(slot);
    this.isChanged[slot] = 1;
  }

  /** Every key is written once more. */
  sweep(): void {
    this.nextSwept = 0;
  }

  /** Appends about this many bytes of deltas at most. A key's slot stands as the flow, and its last use as the clock. */
  write(writer: BatchWriter<unknown>, mostBytes: number): void {
    const { store, changed } = this;
    while (changed.length > 0 && writer.length < mostBytes) {
      const slot = changed.pop() as number;
      this.isChanged[slot] = 0;
      if (store.has(slot)) writeState(writer, store, slot, store.clock(slot));
      else writeDelta(writer, slot, 0, GONE);
    }
    for (; this.nextSwept < store.limit && writer.length < mostBytes; this.nextSwept++) {
      if (store.has(this.nextSwept)) writeState(writer, store, this.nextSwept, store.clock(this.nextSwept));
    }
    if (this.nextSwept >= store.limit) this.nextSwept = Infinity;
  }
}
