import {
  formatBytes,
  formatDuration,
  formatRate,
  parseCount,
  parseDurationUs,
  parseRateBps,
  parseSizeBytes,
} from '@snf/runtime/internal/quantity';
import fc from 'fast-check';
import { expect, test } from 'vitest';

test('quantities are read as people write them', () => {
  expect(['500 \u00b5s', '500\u03bcs', '0.5ms', '500us', '5e5ns'].map(parseDurationUs)).toEqual(Array(5).fill(500));
  expect(['0', '1.1ms', '5m', '2 h'].map(parseDurationUs)).toEqual([0, 1100, 300e6, 7200e6]);
  expect(['15 kB', '15KB', '15KiB', '1500', '64B'].map(parseSizeBytes)).toEqual([15e3, 15e3, 15_360, 1500, 64]);
  expect(['1 Gbit/s', '1Gbps', '1000mbps', '1Gb/s', '125MB/s'].map(parseRateBps)).toEqual(Array(5).fill(1e9));
  expect(['2M', '100k', '1.5k', '1_000', '1e3', '-3'].map(parseCount)).toEqual([2e6, 1e5, 1500, 1000, 1000, -3]);
});

test.each([
  [parseDurationUs, '500', /ambiguous/],
  [parseDurationUs, '-1s', /negative/],
  [parseDurationUs, '1,5ms', /not a duration/],
  [parseDurationUs, '1e999s', /too large/],
  [parseRateBps, '1GBps', /1Gbps for bits or 1GB\/s for bytes/],
  [parseRateBps, '1GBPS', /ambiguous/],
  [parseRateBps, '1 ms', /not a rate/],
  [parseSizeBytes, '15Kb', /bits/],
  [parseSizeBytes, '15Kbps', /not a size/],
  [parseCount, '1.5', /whole/],
  [parseCount, '', /whole/],
])('%#: a doubtful quantity is refused', (parse, text, cause) => {
  expect(() => parse(text)).toThrow(cause);
});

test('what is printed can be typed back, to three digits', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 2 ** 45 }), (value) => {
      const back = [
        parseSizeBytes(formatBytes(value)),
        parseRateBps(formatRate(value)),
        parseDurationUs(formatDuration(value)),
      ];
      for (const each of back) expect(Math.abs(each / value - 1)).toBeLessThan(0.0051);
    }),
  );
});
