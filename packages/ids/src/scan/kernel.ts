import { KERNEL_BASE64 } from './kernel-wasm.ts';

/** Those of assembly/kernel.ts, which says what they do. */
interface Exports {
  readonly memory: { readonly buffer: ArrayBuffer };
  textAt(): number;
  payloadAt(): number;
  startsAt(): number;
  maxTextBytes(): number;
  newFilter(count: number, shortestBytes: number, hasShort: boolean, nocase: boolean): number;
  forgetFilters(): void;
  addLiteral(filter: number, lengthBytes: number): void;
  find(filter: number, at: number, lengthBytes: number, carried: number): number;
  hasRightChecksums(ipAt: number, tcpAt: number, endAt: number): number;
}

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

/** The WebAssembly code with its memory. All prefilters share it, so a payload is copied there once. */
export class Kernel {
  readonly exports: Exports;
  readonly find: Exports['find'];
  readonly buffer: ArrayBuffer;
  /** For bytes that have to be copied in. */
  readonly text: Uint8Array;
  readonly textAt: number;
  readonly starts: Uint16Array;
  readonly payloadAt: number;
  /** The array that lies at `payloadAt`. */
  payload: Uint8Array | undefined = undefined;
  /** Counts the times that all filters had to make room. */
  generation: number = 0;

  constructor(exports: Exports) {
    this.exports = exports;
    this.find = exports.find;
    this.buffer = exports.memory.buffer;
    this.textAt = exports.textAt();
    this.payloadAt = exports.payloadAt();
    this.text = new Uint8Array(this.buffer, this.textAt, exports.maxTextBytes());
    this.starts = new Uint16Array(this.buffer, exports.startsAt(), 1 << 16);
  }
}

let shared: Kernel | undefined;

/** Undefined without WebAssembly, its SIMD, or the address space for its memory. */
export function sharedKernel(): Kernel | undefined {
  try {
    const { Module, Instance } = WebAssembly;
    shared ??= new Kernel(new Instance(new Module(Uint8Array.from(atob(KERNEL_BASE64), codeOf))).exports);
    return shared;
  } catch {
    return undefined;
  }
}

function codeOf(char: string): number {
  return char.charCodeAt(0);
}
