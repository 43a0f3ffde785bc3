import type { Hits } from '../scan/automaton.ts';

/** The ids of the rules worth evaluating, each once. */
export class Candidates implements Hits {
  count: number = 0;
  readonly ids: Int32Array;
  private readonly isListed: Uint8Array;

  constructor(rules: number) {
    this.ids = new Int32Array(rules);
    this.isListed = new Uint8Array(rules);
  }

  add(id: number): void {
    if (this.isListed[id] === 1) return;
    this.isListed[id] = 1;
    this.ids[this.count++] = id;
  }

  remove(id: number): void {
    if (this.isListed[id] === 0) return;
    this.isListed[id] = 0;
    this.ids[this.ids.indexOf(id)] = this.ids[--this.count];
  }

  sort(): void {
    if (this.count > 1) this.ids.subarray(0, this.count).sort();
  }

  clear(): void {
    while (this.count > 0) this.isListed[this.ids[--this.count]] = 0;
  }
}
