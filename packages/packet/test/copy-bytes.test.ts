import { expect, it } from 'vitest';
import { copyBytes } from '../src/internal.ts';
import { viewOf } from './frames.ts';

it.each([0, 1, 7, 8, 9, 16, 54, 255, 256, 257, 60_000])('copies %i bytes and no others, even overlapping', (length) => {
  const bytes = Uint8Array.from({ length: length + 16 }, (_, i) => i * 7);
  const expected = bytes.slice().copyWithin(3, 6, 6 + length);
  copyBytes(viewOf(bytes.subarray(1)), 5, viewOf(bytes.subarray(2)), 1, length);
  expect(bytes.join()).toBe(expected.join());
});

it.each([4, 40, 400])('refuses to copy %i bytes into a shorter view of a long buffer', (length) => {
  const buffer = new ArrayBuffer(1000);
  expect(() => copyBytes(new DataView(buffer), 0, new DataView(buffer, 0, length - 1), 0, length)).toThrow(RangeError);
});
