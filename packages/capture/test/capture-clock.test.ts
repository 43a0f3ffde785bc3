import fc from 'fast-check';
import { expect, it } from 'vitest';
import { CaptureClock } from '../src/time/capture-clock.ts';

const START = 1_700_000_000_000;
const YEAR = 365 * 86_400_000;
const UNSET = -START;

/** Stamps and times are milliseconds after START. */
function timesOf(stamps: number[], sizes = [stamps.length]) {
  const clock = new CaptureClock();
  const epochUs = (START + stamps[0]) * 1000;
  const batches = [];
  for (let at = 0; at < stamps.length; ) {
    const part = stamps.slice(at, at + sizes[batches.length % sizes.length]);
    batches.push({ count: part.length, epochUs, timesUs: Float64Array.from(part, (ms) => (ms - stamps[0]) * 1000) });
    clock.push(batches.at(-1));
    at += part.length;
  }
  clock.end();
  expect(clock.timed).toBe(stamps.length);
  const times = batches.flatMap(({ timesUs }) => [...timesUs].map((us) => (clock.epochUs - START * 1000 + us) / 1000));
  return { times, named: clock.warning && Number(/packet (\d+)/.exec(clock.warning)[1]) };
}

const steps = (count: number, step: number, from = 0) => Array.from({ length: count }, (_, at) => from + at * step);
const repeated = (stamps: number[], copies: number) => new Array(copies).fill(stamps).flat();

it.each([YEAR, -YEAR, UNSET])('outliers off by %d ms take the time of their neighbours', (off) => {
  const places = [[0], [1], [50], [98], [99], [0, 1, 2], [1, 2, 3], [96, 97, 98], [97, 98, 99], steps(16, 1, 40)];
  for (const wrong of [...places, steps(33, 3), steps(49, 2, 1)]) {
    const { times, named } = timesOf(steps(100, 10).map((ms, at) => (wrong.includes(at) ? ms + off : ms)));
    expect(named, `${wrong}`).toBe(wrong[0] + 1);
    for (const [at, ms] of times.entries()) expect(Math.abs(ms - at * 10), `${wrong}`).toBeLessThanOrEqual(10);
  }
});

it.each([
  ['three packets', [0, YEAR, 2], [0, 1, 2], 2],
  ['an hour ahead at first', [3_600_000, 0, 1], [0, 0, 1], 1],
  ['a sparse capture', [0, 6e5, YEAR, 12e5, UNSET, 18e5], [0, 6e5, 6e5, 12e5, 12e5, 18e5], 3],
  [
    'an outlier that ends a file',
    [...steps(40, 10), YEAR, ...steps(40, 10, -1e5)],
    [...steps(40, 10), 390, ...steps(40, 10, 400)],
    41,
  ],
  [
    'an outlier that starts a file',
    [...steps(40, 10), UNSET, ...steps(40, 10, -1e5)],
    [...steps(40, 10), 390, ...steps(40, 10, 400)],
    41,
  ],
  ['an outlier that ends each copy', repeated([0, 10, UNSET], 3), [0, 10, 10, 20, 30, 30, 40, 50, 50], 3],
  ['an earlier file', [...steps(40, 10), ...steps(40, 10, -YEAR)], steps(80, 10), 41],
  [
    'a clock that is lost for long',
    steps(300, 10).map((ms, at) => (at >= 100 && at < 200 ? ms + UNSET : ms)),
    steps(300, 10),
    101,
  ],
])('mends %s', (_, stamps, times, named) => {
  expect(timesOf(stamps)).toEqual({ times, named });
});

it.each([2, 3, 20, 100])('a capture of %d packets that is appended to itself keeps its rate', (count) => {
  for (const step of [1, 100, 1000]) {
    expect(timesOf(repeated(steps(count, step), 50))).toEqual({ times: steps(count * 50, step), named: count + 1 });
  }
});

it('each copy of a capture keeps its pauses', () => {
  expect(timesOf(repeated([0, 6e5, 12e5], 3)).times).toEqual([0, 6e5, 12e5, 12e5, 18e5, 24e5, 24e5, 30e5, 36e5]);
  expect(timesOf(repeated([0, 1, 6e5], 2)).times).toEqual([0, 1, 6e5, 600_001, 600_002, 1_200_001]);
});

it.each([
  ['a pause after the first packet', [0, ...steps(50, 1, 86_400_000)]],
  ['a pause before the last packet', [...steps(50, 1), 86_400_000]],
  ['a year between two stretches', [...steps(50, 1), ...steps(50, 1, YEAR)]],
  ['a sparse capture', steps(50, 600_000)],
  ['a packet a month', steps(12, YEAR / 12)],
  ['several queues', steps(500, 1).map((ms) => ms - (ms % 4) * 3)],
  [
    'interfaces that are written in turns',
    steps(8, 250).flatMap((ms) => [...steps(100, 2, ms + 1), ...steps(100, 2, ms)]),
  ],
])('leaves %s alone', (_, stamps) => {
  expect(timesOf(stamps)).toEqual({ times: stamps, named: undefined });
});

it('two interleaved clocks an hour apart do not add up', () => {
  for (const turn of [1, 5, 50]) {
    const { times } = timesOf(steps(1000, 1).map((ms) => ms + (Math.floor(ms / turn) % 2) * 3_600_000));
    expect(Math.max(...times) - times[100]).toBeLessThan(1000);
  }
});

it('where batches end changes nothing', () => {
  const stamp = fc.oneof({ weight: 6, arbitrary: fc.nat(1500) }, fc.nat(1e5), fc.constantFrom(0, YEAR, UNSET));
  const stamps = fc.array(stamp, { minLength: 1, maxLength: 120, size: 'max' });
  const property = fc.property(stamps, fc.array(fc.nat(40)), (all, sizes) => {
    expect(timesOf(all, [...sizes, 1])).toEqual(timesOf(all));
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});
