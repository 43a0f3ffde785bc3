import { HashIndex, mix } from './hash-index.ts';
import { NONE, type Rows } from './rows.ts';

/** Finds a table's records by their first words. Fill `key` before `find` and `add`. */
export class RecordIndex {
  readonly key: Int32Array;
  private readonly records: Rows;
  private readonly index: HashIndex = new HashIndex();

  constructor(records: Rows, keyWords: number) {
    this.records = records;
    this.key = new Int32Array(keyWords);
  }

  find(): number {
    const { key } = this;
    const { cells, mask } = this.index;
    const { words, width } = this.records;
    const hash = this.hash(key, 0);
    for (let at = hash & mask; cells[at + 1] !== 0; at = (at + 2) & mask) {
      if (cells[at] !== hash) continue;
      const id = cells[at + 1] - 1;
      let same = 0;
      while (same < key.length && words[id * width + same] === key[same]) same++;
      if (same === key.length) return id;
    }
    return NONE;
  }

  /** Allocates a record with `key`, and zeros after it. */
  add(): number {
    const { key } = this;
    const id = this.records.allocate();
    const { words, width } = this.records;
    for (let field = 0; field < width; field++) words[id * width + field] = field < key.length ? key[field] : 0;
    this.index.add(this.hash(key, 0), id + 1);
    return id;
  }

  /** Gives `key` to a record that is allocated already. Another may have the same key: `find` then gives either. */
  insert(id: number): void {
    const { words, width } = this.records;
    for (let field = 0; field < this.key.length; field++) words[id * width + field] = this.key[field];
    this.index.add(this.hash(this.key, 0), id + 1);
  }

  /** The record stays allocated. */
  remove(id: number): void {
    this.index.remove(this.hash(this.records.words, id * this.records.width), id + 1);
  }

  private hash(words: Int32Array, at: number): number {
    let hash = 0;
    for (let field = 0; field < this.key.length; field++) hash = mix(hash, words[at + field]);
    return hash;
  }
}
