import { Buffer } from 'node:buffer';

export const LF = 0x0a;
export const CR = 0x0d;
export const SPACE = 0x20;
export const NO_BYTES: Uint8Array = new Uint8Array(0);

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function latin1(bytes: Uint8Array, from = 0, to: number = bytes.length): string {
  return asBuffer(bytes).toString('latin1', from, to);
}

export function fromLatin1(text: string): Uint8Array {
  const bytes = new Uint8Array(text.length);
  asBuffer(bytes).write(text, 'latin1');
  return bytes;
}

/** Always a copy, and never a `Buffer`, which would come back from the state as something else. */
export function joined(...pieces: Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(pieces.reduce((size, piece) => size + piece.length, 0));
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}

/** Takes off spaces and control characters. `String.trim` would also take 0xa0, which may end a UTF-8 character. */
export function trimmed(text: string, start = 0, end: number = text.length): string {
  let from = start;
  let to = end;
  while (from < to && text.charCodeAt(from) <= SPACE) from++;
  while (to > from && text.charCodeAt(to - 1) <= SPACE) to--;
  return text.slice(from, to);
}

/** Of ASCII letters alone, so that other bytes stay as they are. */
export function lowerCase(text: string): string {
  return /[\x80-\xff]/.test(text) ? text.replace(/[A-Z]+/g, (run) => run.toLowerCase()) : text.toLowerCase();
}

/** -1 for a byte that is no hexadecimal digit. */
export function hexValue(byte: number): number {
  if (byte >= 0x30 && byte <= 0x39) return byte - 0x30;
  const letter = byte | 0x20;
  return letter >= 0x61 && letter <= 0x66 ? letter - 0x57 : -1;
}

export function isWhitespace(byte: number): boolean {
  return byte === SPACE || (byte >= 0x09 && byte <= CR);
}
