/** Bounds the table of transitions at 16 MiB. Deeper states, which traffic seldom reaches, follow failure links. */
const MAX_TABLE_ENTRIES: number = 1 << 22;

export interface Literal {
  readonly id: number;
  /** In lower case if `nocase`. */
  readonly bytes: Uint8Array;
  readonly nocase: boolean;
}

export interface Hits {
  /** May be called more than once with an id. */
  add(id: number): void;
}

/** Aho-Corasick. States are numbered breadth first, so a state's children are neighbours and the root is 0. */
export class Automaton {
  /** Where the last `follow` ended. */
  stoppedAt: number = 0;
  /** Bytes that no literal tells apart share a column of the table. */
  private readonly columnOf: Uint16Array = new Uint16Array(256);
  private readonly columns: number;
  private readonly tabledStates: number;
  /** The next state, complemented if a literal ends there. */
  private readonly table: Int32Array;
  private readonly firstChild: Int32Array;
  private readonly entryColumn: Uint16Array;
  private readonly failure: Int32Array;
  /** The longest suffix of a state, itself included, at which a literal ends; or 0. */
  private readonly ending: Int32Array;
  /** The first state of each depth. */
  private readonly levels: number[] = [];
  private readonly idsAt: Map<number, number[]> = new Map();

  constructor(literals: readonly Literal[], nocase: boolean, maxTableEntries: number = MAX_TABLE_ENTRIES) {
    const { columnOf } = this;
    let columns = 1;
    for (const { bytes } of literals) for (const byte of bytes) columnOf[byte] ||= columns++;
    if (nocase) columnOf.copyWithin(65, 97, 123);
    this.columns = columns;

    const capacity = literals.reduce((sum, { bytes }) => sum + bytes.length, 2);
    this.firstChild = new Int32Array(capacity);
    this.entryColumn = new Uint16Array(capacity);
    const states = this.growTrie(literals);
    this.failure = new Int32Array(states);
    this.ending = new Int32Array(states);
    this.tabledStates = Math.max(1, Math.min(states, Math.floor(maxTableEntries / columns)));
    this.table = new Int32Array(this.tabledStates * columns);
    for (let state = 0; state < states; state++) this.link(state);
  }

  /** Returns the state after the last byte. */
  scan(bytes: Uint8Array, from: number, hits: Hits): number {
    const { table, columnOf, columns, tabledStates } = this;
    let state = from;
    for (let at = 0; at < bytes.length; at++) {
      const column = columnOf[bytes[at]];
      state = state < tabledStates ? table[state * columns + column] : this.step(state, column);
      if (state < 0) {
        state = ~state;
        this.report(state, hits);
      }
    }
    return state;
  }

  /** Scans from `fromAt` for as long as a literal that starts at `startAt` or before may still match. */
  follow(bytes: Uint8Array, startAt: number, fromAt: number, endAt: number, from: number, hits: Hits): number {
    let state = from;
    let at = fromAt;
    for (; at < endAt && this.isAsDeepAs(state, at - startAt); at++) {
      state = this.step(state, this.columnOf[bytes[at]]);
      if (state < 0) {
        state = ~state;
        this.report(state, hits);
      }
    }
    this.stoppedAt = at;
    return state;
  }

  isAsDeepAs(state: number, depthBytes: number): boolean {
    return depthBytes < this.levels.length && state >= this.levels[depthBytes];
  }

  private report(state: number, hits: Hits): void {
    for (let suffix = this.ending[state]; suffix !== 0; suffix = this.ending[this.failure[suffix]]) {
      for (const id of this.idsAt.get(suffix) ?? []) hits.add(id);
    }
  }

  private step(from: number, column: number): number {
    let state = from;
    for (; state >= this.tabledStates; state = this.failure[state]) {
      for (let child = this.firstChild[state]; child < this.firstChild[state + 1]; child++) {
        if (this.entryColumn[child] === column) return this.ending[child] === 0 ? child : ~child;
      }
    }
    return this.table[state * this.columns + column];
  }

  /** Among sorted literals, those that pass through a state are neighbours. Returns the number of states. */
  private growTrie(literals: readonly Literal[]): number {
    const sorted = literals.toSorted((a, b) => compareBytes(a.bytes, b.bytes));
    const spans: number[] = [0, sorted.length, 0];
    let states = 1;
    for (let state = 0; state < states; state++) {
      let at = spans[3 * state];
      const endAt = spans[3 * state + 1];
      const depth = spans[3 * state + 2];
      if (depth === this.levels.length) this.levels.push(state);
      const ids: number[] = [];
      while (at < endAt && sorted[at].bytes.length === depth) ids.push(sorted[at++].id);
      if (ids.length > 0) this.idsAt.set(state, ids);
      this.firstChild[state] = states;
      while (at < endAt) {
        const startAt = at;
        const byte = sorted[at].bytes[depth];
        while (at < endAt && sorted[at].bytes[depth] === byte) at++;
        spans.push(startAt, at, depth + 1);
        this.entryColumn[states++] = this.columnOf[byte];
      }
    }
    this.firstChild[states] = states;
    return states;
  }

  private link(state: number): void {
    const { table, columns, failure, ending } = this;
    const isTabled = state < this.tabledStates;
    if (isTabled) table.copyWithin(state * columns, failure[state] * columns, (failure[state] + 1) * columns);
    for (let child = this.firstChild[state]; child < this.firstChild[state + 1]; child++) {
      const column = this.entryColumn[child];
      const fallback = state === 0 ? 0 : this.step(failure[state], column);
      failure[child] = fallback < 0 ? ~fallback : fallback;
      ending[child] = this.idsAt.has(child) ? child : ending[failure[child]];
      if (isTabled) table[state * columns + column] = ending[child] === 0 ? child : ~child;
    }
  }
}

function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const shared = Math.min(a.length, b.length);
  for (let at = 0; at < shared; at++) if (a[at] !== b[at]) return a[at] - b[at];
  return a.length - b.length;
}
