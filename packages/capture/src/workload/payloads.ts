import type { Random } from './random.ts';

const STARTS: number = 32_768;
const MAX_PAYLOAD_BYTES: number = 65_536;
const ALPHABET: string = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789      .,-/=';
/** Below this a loop is faster than making a subarray. */
const SHORT_BYTES: number = 48;

/** Payloads are cut from one random text whose running sums are known, so a checksum takes no pass over the bytes. */
export class Payloads {
  private readonly random: Random;
  private readonly text: Uint8Array = new Uint8Array(2 * STARTS + MAX_PAYLOAD_BYTES);
  /** The sum of the text's first n 16-bit words. */
  private readonly sums: Uint32Array = new Uint32Array(this.text.length / 2 + 1);

  constructor(random: Random) {
    const { text, sums } = this;
    this.random = random;
    for (let at = 0; at < text.length; at++) text[at] = ALPHABET.charCodeAt(random.below(ALPHABET.length));
    for (let word = 1; word < sums.length; word++) {
      sums[word] = sums[word - 1] + (text[2 * word - 2] << 8) + text[2 * word - 1];
    }
  }

  /** Writes a payload, and returns the sum of its words, partly folded. */
  write(to: Uint8Array, at: number, length: number): number {
    const { text, sums } = this;
    const word = this.random.bits() & (STARTS - 1);
    const from = 2 * word;
    if (length > SHORT_BYTES) to.set(text.subarray(from, from + length), at);
    else for (let index = 0; index < length; index++) to[at + index] = text[from + index];
    const sum = sums[word + (length >> 1)] - sums[word] + (length & 1 ? text[from + length - 1] << 8 : 0);
    return (sum >>> 16) + (sum & 0xffff);
  }
}
