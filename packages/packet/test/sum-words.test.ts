import fc from 'fast-check';
import { expect, it } from 'vitest';
import { sumWords } from '../src/checksum.ts';

function plainSum(bytes: Uint8Array) {
  const sum = bytes.reduce((total, byte, at) => total + (at % 2 === 0 ? byte * 256 : byte), 0);
  return sum === 0 ? 0 : sum % 0xffff || 0xffff;
}

it('sums any range as a plain loop does', () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 200, size: 'max' }), fc.nat(9), (bytes, at) => {
      expect(sumWords(new DataView(bytes.buffer), at, bytes.length)).toBe(plainSum(bytes.subarray(at)));
    }),
    { seed: 20 },
  );
  for (const byte of [0, 0xfe, 0xff]) {
    const bytes = new Uint8Array(300_001).fill(byte);
    expect(sumWords(new DataView(bytes.buffer), 0, bytes.length)).toBe(plainSum(bytes));
  }
});
