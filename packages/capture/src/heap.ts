import { doubled } from './slab.ts';

/** A binary min-heap of (time, id, count) in one typed array. */
export class TimeHeap {
  size: number = 0;
  private entries: Float64Array = new Float64Array(3 * 256);

  /** The earliest entry's time; Infinity when there is none. */
  get time(): number {
    return this.size === 0 ? Infinity : this.entries[0];
  }

  get id(): number {
    return this.entries[1] | 0;
  }

  get count(): number {
    return this.entries[2];
  }

  push(time: number, id: number, count: number): void {
    if (3 * this.size === this.entries.length) this.entries = doubled(this.entries);
    let index = this.size++;
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (this.entries[3 * parent] <= time) break;
      this.move(parent, index);
      index = parent;
    }
    this.put(index, time, id, count);
  }

  pop(): void {
    const last = 3 * --this.size;
    this.replace(this.entries[last], this.entries[last + 1], this.entries[last + 2]);
  }

  /** Takes out the earliest entry and adds this one. */
  replace(time: number, id: number, count: number): void {
    const { entries, size } = this;
    let index = 0;
    for (let child = 1; child < size; child = 2 * index + 1) {
      if (child + 1 < size && entries[3 * child + 3] < entries[3 * child]) child++;
      if (entries[3 * child] >= time) break;
      this.move(child, index);
      index = child;
    }
    this.put(index, time, id, count);
  }

  private move(from: number, to: number): void {
    this.put(to, this.entries[3 * from], this.entries[3 * from + 1], this.entries[3 * from + 2]);
  }

  private put(index: number, time: number, id: number, count: number): void {
    this.entries[3 * index] = time;
    this.entries[3 * index + 1] = id;
    this.entries[3 * index + 2] = count;
  }
}
