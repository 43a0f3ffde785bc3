/** Bounds the table of transitions at 16 MiB. Deeper states, which traffic seldom reaches, follow failure links. */
const MAX_TABLE_ENTRIES: number = 1 << 22;
/** Behind a prefilter most automata stay idle, so the table is small until it has had this much use. */
const IDLE_TABLE_ENTRIES: number = 1 << 15;
const IDLE_BYTES: number = 1 << 20;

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
  private readonly maxTableEntries: number;
  private idleBytesLeft: number = IDLE_BYTES;
  private tabledStates: number = 0;
  /** The next state, complemented if a literal ends there. */
  private table: Int32Array = new Int32Array(0);
  private readonly firstChild: Int32Array;
  private readonly entryColumn: Uint16Array;
  private readonly failure: Int32Array;
  /** The longest suffix of a state, itself included, at which a literal ends; or 0. */
  private readonly ending: Int32Array;
  /** The first state of each depth. */
  private readonly levels: number[] = [];
  /** Those of the literals that end at each state, in the order of the states. */
  private readonly ids: number[] = [];
  private readonly firstId: Int32Array;

  constructor(literals: readonly Literal[], nocase: boolean, maxTableEntries: number = MAX_TABLE_ENTRIES) {
    this.columns = numberColumns(literals, this.columnOf);
    if (nocase) this.columnOf.copyWithin(65, 97, 123);

    const capacity = literals.reduce((sum, { bytes }) => sum + bytes.length, 2);
    this.firstChild = new Int32Array(capacity);
    this.firstId = new Int32Array(capacity);
    this.entryColumn = new Uint16Array(capacity);
    const states = this.growTrie(literals);
    this.failure = new Int32Array(states);
    this.ending = new Int32Array(states);
    this.maxTableEntries = maxTableEntries;
    this.tabulate(Math.min(maxTableEntries, IDLE_TABLE_ENTRIES));
  }

  /** Returns the state after the last byte. */
  scan(bytes: Uint8Array, from: number, hits: Hits): number {
    this.noteUse(bytes.length);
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
    this.noteUse(at - fromAt);
    return state;
  }

  isAsDeepAs(state: number, depthBytes: number): boolean {
    return depthBytes < this.levels.length && state >= this.levels[depthBytes];
  }

  private noteUse(bytes: number): void {
    if (this.idleBytesLeft < 0) return;
    this.idleBytesLeft -= bytes;
    if (this.idleBytesLeft < 0) this.tabulate(this.maxTableEntries);
  }

  /** States keep their numbers whatever the table's size. */
  private tabulate(maxEntries: number): void {
    const states = this.failure.length;
    this.tabledStates = Math.max(1, Math.min(states, Math.floor(maxEntries / this.columns)));
    this.table = new Int32Array(this.tabledStates * this.columns);
    for (let state = 0; state < states; state++) this.link(state);
  }

  private report(state: number, hits: Hits): void {
    for (let suffix = this.ending[state]; suffix !== 0; suffix = this.ending[this.failure[suffix]]) {
      for (let at = this.firstId[suffix]; at < this.firstId[suffix + 1]; at++) hits.add(this.ids[at]);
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
    const spans = new Int32Array(3 * this.firstChild.length);
    spans[1] = sorted.length;
    let states = 1;
    for (let state = 0; state < states; state++) {
      let at = spans[3 * state];
      const endAt = spans[3 * state + 1];
      const depth = spans[3 * state + 2];
      if (depth === this.levels.length) this.levels.push(state);
      while (at < endAt && sorted[at].bytes.length === depth) this.ids.push(sorted[at++].id);
      this.firstId[state + 1] = this.ids.length;
      this.firstChild[state] = states;
      while (at < endAt) {
        const startAt = at;
        const byte = sorted[at].bytes[depth];
        while (at < endAt && sorted[at].bytes[depth] === byte) at++;
        spans[3 * states] = startAt;
        spans[3 * states + 1] = at;
        spans[3 * states + 2] = depth + 1;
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
      ending[child] = this.firstId[child + 1] > this.firstId[child] ? child : ending[failure[child]];
      if (isTabled) table[state * columns + column] = ending[child] === 0 ? child : ~child;
    }
  }
}

/** Returns their count. Not in the constructor, where code compiled during this loop would be left again at every call. */
function numberColumns(literals: readonly Literal[], columnOf: Uint16Array): number {
  let columns = 1;
  for (const { bytes } of literals) for (let at = 0; at < bytes.length; at++) columnOf[bytes[at]] ||= columns++;
  return columns;
}

function compareBytes(a: Uint8Array, b: Uint8Array): number {
  const shared = Math.min(a.length, b.length);
  for (let at = 0; at < shared; at++) if (a[at] !== b[at]) return a[at] - b[at];
  return a.length - b.length;
}
