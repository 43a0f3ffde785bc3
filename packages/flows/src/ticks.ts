import { DeadlineHeap } from './deadline-heap.ts';
import type { Ticker } from './types.ts';

interface Schedule extends Ticker {
  readonly heap: DeadlineHeap;
}

/** When each live flow next ticks, for each NF that wants it to. Ties go by the chain's order, then the flows' age. */
export class Ticks {
  /** Infinity when no flow ticks. */
  firstDueUs: number = Infinity;
  /** The NF of the tick that was taken last, and how many later ones it stood for. */
  nfId: number = 0;
  missed: number = 0;
  private schedules: readonly Schedule[] = [];

  /** The flows in `slots` start to tick for an NF that is new, or whose period has changed. */
  follow(tickers: readonly Ticker[], slots: () => Iterable<number>, nowUs: number): void {
    this.schedules = tickers.map(({ id, everyUs }): Schedule => {
      const kept = this.schedules.find((old) => old.id === id && old.everyUs === everyUs);
      if (kept !== undefined) return kept;
      const heap = new DeadlineHeap();
      for (const slot of slots()) heap.add(slot, nowUs + everyUs);
      return { id, everyUs, heap };
    });
    this.reckon();
  }

  add(slot: number, nowUs: number): void {
    if (this.schedules.length === 0) return;
    for (const { heap, everyUs } of this.schedules) heap.add(slot, nowUs + everyUs);
    this.reckon();
  }

  /** For a restored flow, whose life began at `startUs`. */
  align(slot: number, startUs: number, nowUs: number): void {
    for (const { heap, everyUs } of this.schedules) {
      heap.move(slot, Math.min(nowUs + everyUs, startUs + (Math.floor((nowUs - startUs) / everyUs) + 1) * everyUs));
    }
    this.reckon();
  }

  remove(slot: number): void {
    if (this.schedules.length === 0) return;
    for (const { heap } of this.schedules) heap.remove(slot);
    this.reckon();
  }

  /** The slot of the first tick. That flow's next one is after `lateUs`. */
  take(lateUs: number): number {
    const dueUs = this.firstDueUs;
    const { id, everyUs, heap } = this.schedules.find((each) => each.heap.firstDeadlineUs === dueUs) as Schedule;
    const slot = heap.firstSlot;
    this.nfId = id;
    this.missed = Math.max(0, Math.floor((lateUs - dueUs) / everyUs));
    heap.move(slot, dueUs + (this.missed + 1) * everyUs);
    this.reckon();
    return slot;
  }

  private reckon(): void {
    this.firstDueUs = Infinity;
    for (const { heap } of this.schedules) this.firstDueUs = Math.min(this.firstDueUs, heap.firstDeadlineUs);
  }
}
