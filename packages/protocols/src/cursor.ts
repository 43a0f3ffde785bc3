import { Buffer } from 'node:buffer';

export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** One character for each byte, so that no byte is lost. */
export function latin1(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}

/** Always a copy, which may be kept after the packet has gone. */
export function joined(first: Uint8Array, second: Uint8Array): Uint8Array {
  const both = new Uint8Array(first.length + second.length);
  both.set(first);
  both.set(second, first.length);
  return both;
}

/** Reads big-endian fields. Past the end it gives zeros and what bytes there are, and sets `isShort`. */
export class Cursor {
  readonly bytes: Uint8Array;
  at: number;
  isShort: boolean = false;

  constructor(bytes: Uint8Array, at: number = 0) {
    this.bytes = bytes;
    this.at = at;
  }

  get left(): number {
    return this.bytes.length - this.at;
  }

  uint(size: number): number {
    if (size > this.left) {
      this.take(size);
      return 0;
    }
    let value = 0;
    for (let i = 0; i < size; i++) value = value * 256 + this.bytes[this.at++];
    return value;
  }

  take(length: number): Uint8Array {
    if (length > this.left) this.isShort = true;
    const start = this.at;
    this.at += Math.min(length, this.left);
    return this.bytes.subarray(start, this.at);
  }

  /** The bytes that follow their length, which has `size` bytes. */
  vector(size: number): Uint8Array {
    return this.take(this.uint(size));
  }
}
