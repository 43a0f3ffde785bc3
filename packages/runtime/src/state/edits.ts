import type { EditedWords } from '@snf/ft/internal';

/** The words in which a value differs from the one that is saved, when it has the same length. */
export class Edits {
  /** Pairs of an offset and a word. */
  private readonly pairs: number[] = [];
  private end: number = 0;

  get isEmpty(): boolean {
    return this.end === 0;
  }

  clear(): void {
    this.end = 0;
  }

  add(offset: number, word: number): void {
    this.pairs[this.end++] = offset;
    this.pairs[this.end++] = word;
  }

  /** Lists them for a value that starts at `at` of its state. */
  list(into: EditedWords, at: number): void {
    for (let index = 0; index < this.end; index += 2) into.add(at + this.pairs[index]);
  }

  /** Writes them into the saved value, or a copy of it, which starts at `at`. */
  apply(to: DataView, at: number): void {
    const { pairs, end } = this;
    for (let index = 0; index < end; index += 2) to.setInt32(at + pairs[index], pairs[index + 1], true);
  }
}
