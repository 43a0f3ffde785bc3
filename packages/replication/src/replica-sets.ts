import { grown } from './support.ts';

/** A table of the caller's, with a row for each flow that it names. */
interface Rows {
  readonly width: number;
  readonly words: Int32Array;
}

/** Which units hold each flow's replicas: a bit set per flow. Flows and units are dense integers from 0. */
export class ReplicaSets {
  private readonly rows: Rows;
  private readonly column: number;
  /** The words for the units from 32 on, each by flow. */
  private readonly more: Int32Array[] = [];

  /** It uses one word of each row. */
  constructor(rows: Rows, column: number) {
    this.rows = rows;
    this.column = column;
  }

  /** How many words a set has. Word i holds the units from 32 i to 32 i + 31, the lowest in bit 0. */
  get words(): number {
    return this.more.length + 1;
  }

  clear(flow: number): void {
    for (let index = 0; index <= this.more.length; index++) this.setWord(flow, index, 0);
  }

  add(flow: number, unit: number): void {
    this.setWord(flow, unit >>> 5, this.word(flow, unit >>> 5) | (1 << (unit & 31)));
  }

  has(flow: number, unit: number): boolean {
    return (this.word(flow, unit >>> 5) & (1 << (unit & 31))) !== 0;
  }

  /** A signed 32-bit integer; 0 where nothing was ever set. */
  word(flow: number, index: number): number {
    const { rows, more } = this;
    if (index === 0) return rows.words[flow * rows.width + this.column];
    return index <= more.length && flow < more[index - 1].length ? more[index - 1][flow] : 0;
  }

  setWord(flow: number, index: number, bits: number): void {
    const { rows, more } = this;
    if (index === 0) {
      rows.words[flow * rows.width + this.column] = bits;
      return;
    }
    while (more.length < index) more.push(new Int32Array(0));
    if (flow >= more[index - 1].length) more[index - 1] = grown(more[index - 1], flow);
    more[index - 1][flow] = bits;
  }
}
