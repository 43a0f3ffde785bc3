/** Folds one more word into a hash. */
export function mix(hash: number, word: number): number {
  let mixed = Math.imul(hash ^ word, 0x9e3779b1);
  mixed = Math.imul(mixed ^ (mixed >>> 15), 0x85ebca6b);
  return mixed ^ (mixed >>> 13);
}

/** Each growth places every pair again, which matters more than room while there are few. */
const QUADRUPLED_BELOW: number = 2 ** 17;

/**
 * Open addressing over (hash, reference) pairs, at most half full. A reference is never 0, which marks a free cell.
 * Owners probe `cells` themselves, since only they can compare keys.
 */
export class HashIndex {
  cells: Int32Array = new Int32Array(64);
  /** Turns a hash, or a position plus 2, into the position of a pair. */
  mask: number = 62;
  private size: number = 0;

  add(hash: number, reference: number): void {
    if (++this.size * 4 > this.cells.length) this.grow();
    this.place(hash, reference);
  }

  /** The pair must be present. Its successors shift back, so that no tombstone slows later probes. */
  remove(hash: number, reference: number): void {
    const { cells, mask } = this;
    let hole = hash & mask;
    while (cells[hole + 1] !== reference || cells[hole] !== hash) hole = (hole + 2) & mask;
    for (let at = (hole + 2) & mask; cells[at + 1] !== 0; at = (at + 2) & mask) {
      if (((at - (cells[at] & mask)) & mask) < ((at - hole) & mask)) continue;
      cells[hole] = cells[at];
      cells[hole + 1] = cells[at + 1];
      hole = at;
    }
    cells[hole + 1] = 0;
    this.size--;
  }

  private place(hash: number, reference: number): void {
    const { cells, mask } = this;
    let at = hash & mask;
    while (cells[at + 1] !== 0) at = (at + 2) & mask;
    cells[at] = hash;
    cells[at + 1] = reference;
  }

  private grow(): void {
    const old = this.cells;
    this.cells = new Int32Array(old.length * (old.length < QUADRUPLED_BELOW ? 4 : 2));
    this.mask = this.cells.length - 2;
    for (let at = 0; at < old.length; at += 2) {
      if (old[at + 1] !== 0) this.place(old[at], old[at + 1]);
    }
  }
}
