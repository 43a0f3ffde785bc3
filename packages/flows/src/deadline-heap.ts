import { grown } from './rows.ts';

/** Slots by deadline. Ties go to the slot that was added first, so the order never depends on slot numbers. */
export class DeadlineHeap {
  size: number = 0;
  /** By position. */
  private slots: Int32Array = new Int32Array(16);
  private deadlinesUs: Float64Array = new Float64Array(16).fill(Infinity);
  /** By slot. */
  private positions: Int32Array = new Int32Array(16);
  private serials: Float64Array = new Float64Array(16);
  private added: number = 0;

  get firstSlot(): number {
    return this.slots[0];
  }

  /** Infinity when empty. */
  get firstDeadlineUs(): number {
    return this.deadlinesUs[0];
  }

  add(slot: number, deadlineUs: number): void {
    if (slot >= this.positions.length) {
      this.slots = grown(this.slots, slot);
      this.positions = grown(this.positions, slot);
      this.deadlinesUs = grown(this.deadlinesUs, slot);
      this.serials = grown(this.serials, slot);
    }
    this.serials[slot] = this.added++;
    this.settle(this.size++, slot, deadlineUs);
  }

  move(slot: number, deadlineUs: number): void {
    this.settle(this.positions[slot], slot, deadlineUs);
  }

  remove(slot: number): void {
    const last = --this.size;
    const position = this.positions[slot];
    if (position !== last) this.settle(position, this.slots[last], this.deadlinesUs[last]);
    this.deadlinesUs[last] = Infinity;
  }

  /** A copy, in no order. */
  allSlots(): Int32Array {
    return this.slots.slice(0, this.size);
  }

  isOlder(slot: number, other: number): boolean {
    return this.serials[slot] < this.serials[other];
  }

  newestFirst(): number[] {
    const { serials } = this;
    return Array.from(this.allSlots()).sort((one, other) => serials[other] - serials[one]);
  }

  /** Moves the hole at `start` up or down to where the entry belongs, and fills it. */
  private settle(start: number, slot: number, deadlineUs: number): void {
    const { slots, deadlinesUs, size } = this;
    let hole = start;
    while (hole > 0) {
      const parent = (hole - 1) >> 1;
      if (this.precedes(parent, slot, deadlineUs)) break;
      this.put(hole, slots[parent], deadlinesUs[parent]);
      hole = parent;
    }
    for (let child = 2 * hole + 1; hole >= start && child < size; child = 2 * hole + 1) {
      if (child + 1 < size && this.precedes(child + 1, slots[child], deadlinesUs[child])) child++;
      if (!this.precedes(child, slot, deadlineUs)) break;
      this.put(hole, slots[child], deadlinesUs[child]);
      hole = child;
    }
    this.put(hole, slot, deadlineUs);
  }

  private precedes(position: number, slot: number, deadlineUs: number): boolean {
    const ownUs = this.deadlinesUs[position];
    return ownUs < deadlineUs || (ownUs === deadlineUs && this.serials[this.slots[position]] < this.serials[slot]);
  }

  private put(position: number, slot: number, deadlineUs: number): void {
    this.slots[position] = slot;
    this.deadlinesUs[position] = deadlineUs;
    this.positions[slot] = position;
  }
}
