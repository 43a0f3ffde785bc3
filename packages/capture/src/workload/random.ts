/** Scrambles 32 bits, one to one. */
export function mix(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x21f0aaad);
  bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
  return bits ^ (bits >>> 15);
}

/** A scrambled counter: fast, and the same on every platform. */
export class Random {
  private readonly counter: Int32Array = new Int32Array(1);

  constructor(seed: number) {
    this.counter[0] = mix(mix(seed | 0) + Math.floor(seed / 2 ** 32));
  }

  bits(): number {
    this.counter[0] += 0x9e3779b9 | 0;
    return mix(this.counter[0]);
  }

  /** In [0, 1). */
  fraction(): number {
    return (this.bits() >>> 0) / 2 ** 32;
  }

  below(limit: number): number {
    return Math.floor(this.fraction() * limit);
  }
}
