import type { Hits, Literal } from './automaton.ts';
import { FilteredAutomaton } from './filtered-automaton.ts';

/** The words that a scanner keeps between the chunks of a stream. All zero is the start. */
export const SCAN_STATE_WORDS: number = 2;

/** A prefilter takes much memory, and most scanners of a large rule set are seldom used. So it comes after this much use. */
const IDLE_BYTES: number = 1 << 12;

/** Finds many literals at once. Each kind has an automaton, so that a hit needs no second look at bytes that may be gone. */
export class Scanner {
  private readonly exact: FilteredAutomaton | undefined;
  private readonly caseless: FilteredAutomaton | undefined;

  constructor(literals: readonly Literal[], idleBytes: number = IDLE_BYTES) {
    [this.exact, this.caseless] = [false, true].map((nocase) => {
      const ofKind = literals.filter((literal) => literal.nocase === nocase);
      return ofKind.length === 0 ? undefined : new FilteredAutomaton(ofKind, nocase, idleBytes);
    });
  }

  /** Adds each literal that ends in `bytes` to `hits`, going on from the state at `state[stateAt]` and updating it. */
  scan(bytes: Uint8Array, state: Int32Array, stateAt: number, hits: Hits): void {
    if (this.exact !== undefined) state[stateAt] = this.exact.scan(bytes, state[stateAt], hits);
    if (this.caseless !== undefined) state[stateAt + 1] = this.caseless.scan(bytes, state[stateAt + 1], hits);
  }
}
