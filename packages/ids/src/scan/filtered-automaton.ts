import { Automaton, type Hits, type Literal } from './automaton.ts';
import { type Prefilter, prefilterOf, Span } from './prefilter.ts';

/** With a candidate in this many bytes, and enough of them to tell, skipping gains nothing. */
const DENSE_BYTES: number = 20;
const MIN_DENSE_COUNT: number = 10;
/** After a dense chunk, this many go straight to the automaton. */
const BYPASSED_CHUNKS: number = 15;
const IGNORED: Hits = { add: (): void => {} };

/**
 * Runs an automaton only where a prefilter says that a literal may start. A stream's state is the automaton's or,
 * while no literal has got as far as a gram, the complement of the last three bytes. Those stand for the state that
 * they lead to, so most chunks never touch the automaton's table.
 */
export class FilteredAutomaton {
  private readonly automaton: Automaton;
  private readonly literals: readonly Literal[];
  private readonly nocase: boolean;
  private prefilter: Prefilter | undefined = undefined;
  private readonly idleBytes: number;
  private idleBytesLeft: number;
  private readonly carried: Uint8Array = new Uint8Array(Span.carriedBytes);
  private bypassedChunks: number = 0;

  constructor(literals: readonly Literal[], nocase: boolean, idleBytes: number) {
    this.automaton = new Automaton(literals, nocase);
    this.literals = literals;
    this.nocase = nocase;
    this.idleBytes = this.idleBytesLeft = idleBytes;
    this.noteUse(0);
  }

  /** Returns the state after the last byte, which is the same whether or not the prefilter was used. */
  scan(bytes: Uint8Array, from: number, hits: Hits): number {
    if (this.prefilter?.isEvicted === true) {
      this.prefilter = undefined;
      this.idleBytesLeft = this.idleBytes;
    }
    if (this.idleBytesLeft >= 0) this.noteUse(bytes.length);
    const { prefilter, automaton } = this;
    const { length } = bytes;
    if (length === 0) return from;
    if (length < Span.carriedBytes) return automaton.scan(bytes, this.resolve(from), hits);
    let state: number;
    if (prefilter === undefined || this.bypassedChunks > 0 || length > prefilter.maxTextBytes) {
      if (this.bypassedChunks > 0) this.bypassedChunks--;
      state = automaton.scan(bytes, this.resolve(from), hits);
    } else state = this.scanFiltered(prefilter, bytes, from, hits);
    if (state !== 0 && automaton.isAsDeepAs(state, Span.gramBytes)) return state;
    return ~(bytes[length - 3] | (bytes[length - 2] << 8) | (bytes[length - 1] << 16));
  }

  private noteUse(bytes: number): void {
    this.idleBytesLeft -= bytes;
    if (this.idleBytesLeft > 0) return;
    this.idleBytesLeft = -1;
    this.prefilter = prefilterOf(this.literals, this.nocase);
  }

  private resolve(state: number): number {
    if (state >= 0) return state;
    unpack(state, this.carried);
    return this.automaton.scan(this.carried, 0, IGNORED);
  }

  /** The state that it returns is right only if it is as deep as a gram. */
  private scanFiltered(prefilter: Prefilter, bytes: Uint8Array, from: number, hits: Hits): number {
    const count = prefilter.find(bytes, from);
    if (count === 0 && from <= 0) return 0;
    if (count < MIN_DENSE_COUNT || count * DENSE_BYTES <= bytes.length)
      return this.verify(prefilter.starts, count, bytes, from, hits);
    this.bypassedChunks = BYPASSED_CHUNKS;
    return this.automaton.scan(bytes, this.resolve(from), hits);
  }

  /** Follows the match that was under way, and each candidate. Returns the state at the end, or 0 if none got there. */
  private verify(starts: Uint16Array, count: number, text: Uint8Array, from: number, hits: Hits): number {
    const { automaton } = this;
    const endAt = text.length;
    let state = 0;
    let at = 0;
    if (from > 0) {
      state = automaton.follow(text, -1, 0, endAt, from, hits);
      at = automaton.stoppedAt;
    } else if (from < 0 && starts[0] < Span.carriedBytes) {
      // What ends in the carried bytes has been reported.
      state = this.resolve(from);
    }
    for (let index = 0; index < count; index++) {
      const startAt = starts[index] - Span.carriedBytes;
      if (startAt > at) {
        state = 0;
        at = startAt;
      }
      state = automaton.follow(text, startAt, at, endAt, state, hits);
      at = automaton.stoppedAt;
    }
    return at === endAt ? state : 0;
  }
}

function unpack(state: number, to: Uint8Array): void {
  to[0] = ~state;
  to[1] = ~state >> 8;
  to[2] = ~state >> 16;
}
