import type { Literal } from './automaton.ts';
import { type Kernel, sharedKernel } from './kernel.ts';

export enum Span {
  /** A literal that the text's end cuts off is found only if it has got this far. */
  gramBytes = 4,
  /** So many bytes of the stream before a text stand for all that have not. */
  carriedBytes = 3,
  /** All that the prefilter reads of a literal. */
  prefixBytes = 8,
}

/** Tells where in a text a literal may start. */
export class Prefilter {
  /** They count from `Span.carriedBytes` before the text. */
  readonly starts: Uint16Array;
  readonly maxTextBytes: number;
  private readonly kernel: Kernel;
  private readonly filter: number;
  private readonly generation: number;

  constructor(kernel: Kernel, literals: readonly Literal[], nocase: boolean) {
    const { exports, text } = kernel;
    const long = literals.filter(({ bytes }) => bytes.length >= Span.gramBytes);
    const shortestBytes = long.reduce((least: number, { bytes }) => Math.min(least, bytes.length), Span.prefixBytes);
    const make = (): number => exports.newFilter(literals.length, shortestBytes, long.length < literals.length, nocase);
    let filter = make();
    if (filter === 0) {
      kernel.generation++;
      exports.forgetFilters();
      filter = make();
    }
    for (const { bytes } of literals) {
      for (let at = 0; at < Math.min(bytes.length, Span.prefixBytes); at++) text[at] = bytes[at];
      exports.addLiteral(filter, bytes.length);
    }
    this.kernel = kernel;
    this.filter = filter;
    this.generation = kernel.generation;
    this.starts = kernel.starts;
    this.maxTextBytes = text.length;
  }

  /** Whether its tables have made room for those of later ones. */
  get isEvicted(): boolean {
    return this.generation !== this.kernel.generation;
  }

  /** Fills `starts`, ascending, and returns their count. A negative `carried` is the complement of the carried bytes. */
  find(bytes: Uint8Array, carried: number): number {
    const { kernel } = this;
    let at = kernel.payloadAt;
    if (bytes !== kernel.payload) {
      kernel.text.set(bytes);
      at = kernel.textAt;
    }
    return kernel.find(this.filter, at, bytes.length, carried);
  }
}

export function prefilterOf(literals: readonly Literal[], nocase: boolean): Prefilter | undefined {
  const kernel = sharedKernel();
  return kernel && new Prefilter(kernel, literals, nocase);
}
