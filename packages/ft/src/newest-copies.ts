import { CLOCK_ONLY, Delta } from './delta.ts';
import type { Batch } from './log.ts';
import { OwnRows } from './rows.ts';

/** Some deltas, end to end. */
export type Deltas = Pick<Batch, 'view' | 'start' | 'end'>;

/** A flow's words, after the two of its clock. */
enum Field {
  /** The index of the deltas with its copy, plus 1; 0 when the flow had ended or left by that clock. */
  part = 2,
  at = 3,
  words = 4,
}

/** More than can be in flight at once. */
const RECENT_FLOWS: number = 2 ** 16;
const DIGITS: number = 2 ** 16;

/** Elects each flow's newest copy among several holders' deltas, which stay where they are. */
export class NewestCopies<Holder> {
  /** The copies that lost. Their holders should drop them. */
  readonly stale: { readonly flows: number[]; readonly clocks: number[]; readonly holders: Holder[] } = {
    flows: [],
    clocks: [],
    holders: [],
  };
  highestClock: number = 0;
  private readonly rows: OwnRows = new OwnRows(Field.words);
  private readonly parts: { readonly holder: Holder; readonly deltas: Deltas }[] = [];
  private readonly delta: Delta = new Delta();

  /** The copy with the highest clock wins. */
  add(holder: Holder, deltas: Deltas): void {
    this.read(holder, deltas, false);
  }

  /** For deltas that come in the order in which they were taken: the last copy wins. */
  overwrite(holder: Holder, deltas: Deltas): void {
    this.read(holder, deltas, true);
  }

  /**
   * The flows that have a copy. The recent ones come first, highest clock first: the end of a flow may have been in
   * flight still, and a later flow with its key must prevail. The rest come by id, which is twice as fast to restore.
   */
  winners(): Int32Array {
    const { words, doubles } = this.rows;
    const limit = words.length / Field.words;
    const flows = new Int32Array(limit);
    const ages = new Float64Array(limit);
    let count = 0;
    for (let flow = 0; flow < limit; flow++) {
      if (words[flow * Field.words + Field.part] === 0) continue;
      flows[count] = flow;
      ages[count++] = this.highestClock - doubles[flow * 2];
    }
    const winners = sortedBy(ages.subarray(0, count), flows.slice(0, count));
    const isRecent = new Uint8Array(limit);
    for (const flow of winners.subarray(0, RECENT_FLOWS)) isRecent[flow] = 1;
    for (let from = 0, to = RECENT_FLOWS; to < count; from++)
      if (isRecent[flows[from]] === 0) winners[to++] = flows[from];
    return winners;
  }

  holderOf(flow: number): Holder {
    return this.parts[this.rows.words[flow * Field.words + Field.part] - 1].holder;
  }

  /** Loads a winner's copy, and returns the bytes that it lies in. */
  load(flow: number, delta: Delta): DataView {
    const { words } = this.rows;
    const { view, end } = this.parts[words[flow * Field.words + Field.part] - 1].deltas;
    delta.read(view, words[flow * Field.words + Field.at], end);
    return view;
  }

  reject(flow: number, clock: number, holder: Holder): void {
    this.stale.flows.push(flow);
    this.stale.clocks.push(clock);
    this.stale.holders.push(holder);
  }

  private read(holder: Holder, deltas: Deltas, isInOrder: boolean): void {
    const { delta, rows } = this;
    const { view, start, end } = deltas;
    const part = this.parts.push({ holder, deltas });
    for (let at = start, next = start; at < end; at = next) {
      next = delta.read(view, at, end);
      const { flow, clock, length } = delta;
      if (length === CLOCK_ONLY) continue;
      rows.reach(flow);
      if (clock > this.highestClock) this.highestClock = clock;
      if (!isInOrder && !this.contest(holder)) continue;
      rows.doubles[flow * 2] = clock;
      rows.words[flow * Field.words + Field.part] = length < 0 ? 0 : part;
      rows.words[flow * Field.words + Field.at] = at;
    }
  }

  /** Returns whether the loaded delta beats its flow's known copy. */
  private contest(holder: Holder): boolean {
    const { flow, clock, length } = this.delta;
    const knownClock = this.rows.doubles[flow * 2];
    const isKnown = this.rows.words[flow * Field.words + Field.part] !== 0;
    // An evicted replica is gone at the very clock of the real copy.
    const wins = clock > knownClock || (clock === knownClock && !isKnown);
    if (wins && isKnown) this.reject(flow, knownClock, this.holderOf(flow));
    else if (!wins && length >= 0) this.reject(flow, clock, holder);
    return wins;
  }
}

/** A radix sort by whole keys, which it spoils. A sort that compares takes a second for a million. */
function sortedBy(keys: Float64Array, items: Int32Array): Int32Array {
  let from = { keys, items };
  let to: typeof from = { keys: new Float64Array(keys.length), items: new Int32Array(keys.length) };
  const starts = new Int32Array(DIGITS + 1);
  while (from.keys.some((key) => key > 0)) {
    starts.fill(0);
    for (let at = 0; at < keys.length; at++) starts[(from.keys[at] & (DIGITS - 1)) + 1]++;
    for (let digit = 1; digit < DIGITS; digit++) starts[digit] += starts[digit - 1];
    for (let at = 0; at < keys.length; at++) {
      const place = starts[from.keys[at] & (DIGITS - 1)]++;
      to.keys[place] = Math.floor(from.keys[at] / DIGITS);
      to.items[place] = from.items[at];
    }
    [from, to] = [to, from];
  }
  return from.items;
}
