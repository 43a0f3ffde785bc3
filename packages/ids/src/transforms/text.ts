import { Buffer } from 'node:buffer';
import { foldCase } from '../regex/byte-sets.ts';

const PERCENT: number = 0x25;
const PLUS: number = 0x2b;
const SPACE: number = 0x20;

/** A byte in each character. */
export function textOf(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
}

export function bytesOf(text: string): Uint8Array {
  const { buffer, byteOffset, length } = Buffer.from(text, 'latin1');
  return new Uint8Array(buffer, byteOffset, length);
}

function isSpace(byte: number): boolean {
  return byte === SPACE || (byte >= 9 && byte <= 13);
}

export function stripWhitespace(bytes: Uint8Array): Uint8Array {
  return bytes.filter((byte) => !isSpace(byte));
}

/** Of each run, the first byte stays. */
export function compressWhitespace(bytes: Uint8Array): Uint8Array {
  return bytes.filter((byte, at) => !isSpace(byte) || at === 0 || !isSpace(bytes[at - 1]));
}

export function toLowerCase(bytes: Uint8Array): Uint8Array {
  return bytes.map(foldCase);
}

export function toUpperCase(bytes: Uint8Array): Uint8Array {
  return bytes.map((byte) => ((byte - 97) >>> 0 < 26 ? byte - 32 : byte));
}

export function dotPrefix(bytes: Uint8Array): Uint8Array {
  const prefixed = new Uint8Array(bytes.length + 1);
  prefixed[0] = 0x2e;
  prefixed.set(bytes, 1);
  return prefixed;
}

export function lowerHeaderNames(bytes: Uint8Array): Uint8Array {
  let inName = true;
  return bytes.map((byte) => {
    inName = inName ? byte !== 0x3a : byte === 10;
    return inName ? foldCase(byte) : byte;
  });
}

export function stripPseudoHeaders(bytes: Uint8Array): Uint8Array {
  return bytesOf(textOf(bytes).replace(/(?<=^|\n):[^\n]*\n?/g, ''));
}

/** The digit's value, or -1. */
function hexDigit(byte: number): number {
  if (byte >= 48 && byte <= 57) return byte - 48;
  const lower = byte | 32;
  return lower >= 97 && lower <= 102 ? lower - 87 : -1;
}

/** A `%` that two hex digits do not follow stays. */
export function percentDecode(bytes: Uint8Array, plusIsSpace: boolean): Uint8Array {
  if (!bytes.includes(PERCENT) && !(plusIsSpace && bytes.includes(PLUS))) return bytes;
  const decoded = new Uint8Array(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    const byte = bytes[at];
    const escaped =
      byte === PERCENT && at + 2 < bytes.length ? (hexDigit(bytes[at + 1]) << 4) | hexDigit(bytes[at + 2]) : -1;
    if (escaped >= 0) at += 2;
    decoded[length++] = escaped >= 0 ? escaped : plusIsSpace && byte === PLUS ? SPACE : byte;
  }
  return decoded.subarray(0, length);
}
