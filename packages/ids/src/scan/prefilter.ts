import type { Literal } from './automaton.ts';
import { PREFILTER_BASE64 } from './prefilter-wasm.ts';

/** A literal that the text's end cuts off is found only if it has got this far. */
export const GRAM_BYTES: number = 4;
/** All that the prefilter reads of a literal. */
const PREFIX_BYTES: number = 8;

interface Kernel {
  readonly memory: { readonly buffer: ArrayBuffer };
  textAt(): number;
  startsAt(): number;
  maxTextBytes(): number;
  configure(count: number, shortestBytes: number, nocase: boolean): void;
  addLiteral(lengthBytes: number): void;
  find(lengthBytes: number): number;
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Kernel };
};

let compiled: object | undefined;

/** Tells where in `text` a literal may start. */
export interface Prefilter {
  readonly text: Uint8Array;
  readonly starts: Uint16Array;
  /** Fills `starts`, ascending, for this much of `text`, and returns their count. */
  readonly find: (lengthBytes: number) => number;
}

function newKernel(): Kernel | undefined {
  try {
    compiled ??= new WebAssembly.Module(Uint8Array.from(atob(PREFILTER_BASE64), (char) => char.charCodeAt(0)));
    return new WebAssembly.Instance(compiled).exports;
  } catch {
    return undefined;
  }
}

/** Undefined without WebAssembly, its SIMD, or the address space for its memory. */
export function prefilterOf(literals: readonly Literal[], nocase: boolean): Prefilter | undefined {
  const kernel = newKernel();
  if (kernel === undefined) return undefined;
  const text = new Uint8Array(kernel.memory.buffer, kernel.textAt(), kernel.maxTextBytes());
  const starts = new Uint16Array(kernel.memory.buffer, kernel.startsAt(), text.length);
  const long = literals.filter(({ bytes }) => bytes.length >= GRAM_BYTES);
  const shortestBytes = long.reduce((least, { bytes }) => Math.min(least, bytes.length), PREFIX_BYTES);
  kernel.configure(literals.length, shortestBytes, nocase);
  for (const { bytes } of literals) {
    for (let at = 0; at < Math.min(bytes.length, PREFIX_BYTES); at++) text[at] = bytes[at];
    kernel.addLiteral(bytes.length);
  }
  return { text, starts, find: kernel.find };
}
