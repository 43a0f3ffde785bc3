import type { Arithmetic, Comparison, Unsigned } from '../rules/rule.ts';
import { textOf } from '../transforms/text.ts';

const MAX_U32: number = 0xffff_ffff;
const MAX_U64: bigint = (1n << 64n) - 1n;
const MAX_EXACT_BYTES: number = 6;

export function narrow(value: bigint): Unsigned {
  return value <= Number.MAX_SAFE_INTEGER ? Number(value) : value;
}

export function readBinary(bytes: Uint8Array, at: number, size: number, littleEndian: boolean): Unsigned {
  if (size > MAX_EXACT_BYTES) {
    const high = readBinary(bytes, littleEndian ? at + 4 : at, size - 4, littleEndian);
    const low = readBinary(bytes, littleEndian ? at : at + size - 4, 4, littleEndian);
    return narrow((BigInt(high) << 32n) | BigInt(low));
  }
  let value = 0;
  for (let byte = 0; byte < size; byte++) value = value * 256 + bytes[littleEndian ? at + size - 1 - byte : at + byte];
  return value;
}

/** Reads as C's strtoull does. */
export function readText(bytes: Uint8Array, givenBase: number): { value: Unsigned; sizeBytes: number } | undefined {
  const text = textOf(bytes);
  const [lead, sign] = /^[\t-\r ]*([-+]?)/.exec(text) ?? ['', ''];
  const hasHexPrefix = givenBase % 16 === 0 && /^0x[\da-f]/i.test(text.slice(lead.length));
  const base = hasHexPrefix ? 16 : givenBase || (text[lead.length] === '0' ? 8 : 10);
  const digitsAt = lead.length + (hasHexPrefix ? 2 : 0);
  const digits = (base === 16 ? /^[\da-f]+/i : base === 10 ? /^\d+/ : /^[0-7]+/).exec(text.slice(digitsAt))?.[0];
  if (digits === undefined) return undefined;
  const sizeBytes = digitsAt + digits.length;
  const value = Number.parseInt(digits, base);
  if (sign !== '-' && Number.isSafeInteger(value)) return { value, sizeBytes };
  const wide = BigInt((base === 16 ? '0x' : base === 8 ? '0o' : '') + digits);
  return wide > MAX_U64 ? undefined : { value: narrow((sign === '-' ? -wide : wide) & MAX_U64), sizeBytes };
}

function and(left: Unsigned, right: Unsigned): Unsigned {
  if (typeof left === 'number' && typeof right === 'number' && right <= MAX_U32) return (left & right) >>> 0;
  return narrow(BigInt(left) & BigInt(right));
}

/** The bits of the mask, without its trailing zeros. A mask of 0 is none. */
export function masked(value: Unsigned, mask: Unsigned): Unsigned {
  if (mask === 0) return value;
  if (typeof mask === 'number' && mask <= MAX_U32) return Number(and(value, mask)) / ((mask & -mask) >>> 0);
  return narrow(BigInt(and(value, mask)) / (BigInt(mask) & -BigInt(mask)));
}

export function compare(left: Unsigned, comparison: Comparison, right: Unsigned): boolean {
  switch (comparison) {
    case '=':
      return left === right;
    case '<':
      return left < right;
    case '>':
      return left > right;
    case '<=':
      return left <= right;
    case '>=':
      return left >= right;
    case '&':
      return and(left, right) !== 0;
    default:
      return left !== right;
  }
}

/** Multiplied, then rounded up to a multiple of `alignment`. */
export function scaled(value: Unsigned, multiplier: number, alignment: number): Unsigned {
  if (typeof value === 'number' && value <= MAX_U32) return Math.ceil((value * multiplier) / alignment) * alignment;
  const unit = BigInt(alignment);
  return narrow(((BigInt(value) * BigInt(multiplier) + unit - 1n) / unit) * unit);
}

/** Wraps at 64 bits. Undefined for a division by zero. */
export function calculate(left: Unsigned, operator: Arithmetic, right: Unsigned): Unsigned | undefined {
  const [a, b] = [BigInt(left), BigInt(right)];
  if (operator === '/') return b === 0n ? undefined : narrow(a / b);
  if (operator === '<<' || operator === '>>')
    return b >= 64n ? 0 : narrow((operator === '<<' ? a << b : a >> b) & MAX_U64);
  return narrow((operator === '+' ? a + b : operator === '-' ? a - b : a * b) & MAX_U64);
}
