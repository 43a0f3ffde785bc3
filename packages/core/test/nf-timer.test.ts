import type { Chain } from '@snf/runtime/internal';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { NfTimer } from '../src/unit/nf-timer.ts';
import { Output } from '../src/wire/output.ts';

const SHORTEST_STRIDE = 13;
const STRIDE = 127;

/** Makes calls in which each NF takes what `costsOf` says, with `gapUs` between them. */
function timed(calls: number, costsOf: (call: number, isTimed: boolean) => number[], gapUs = 0.1, ownShare = 1) {
  let nowUs = 0;
  const stopwatch = { readUs: () => nowUs, ownShare, unitsThatFit: Infinity, resume() {}, pause() {} };
  const nfs = costsOf(0, false).length;
  const timer = new NfTimer(stopwatch, nfs);
  const chain = {} as Chain;
  const output = new Output();
  const result = { trueUs: new Array(nfs).fill(0), toldUs: new Array(nfs).fill(0), toldCalls: 0, samples: 0 };
  for (let call = 0; call < calls; call++) {
    const isTimed = timer.isDue();
    if (isTimed) timer.start(chain);
    costsOf(call, isTimed).forEach((costUs, nf) => {
      nowUs += costUs;
      result.trueUs[nf] += costUs;
      chain.laps?.lap(nf);
    });
    if (isTimed) {
      timer.finish(chain, output);
      for (let nf = 0; nf < nfs; nf++) result.toldUs[nf] += output.costsUs[nf];
      result.toldCalls += output.timedCalls;
      result.samples++;
    }
    nowUs += gapUs;
  }
  return result;
}

describe('an NF timer', () => {
  it("tells about each NF's true total, whatever pattern the costs repeat", () => {
    const costUs = fc.integer({ min: 10, max: 20 });
    const patterns = fc.array(fc.tuple(costUs, costUs), { minLength: 1, maxLength: SHORTEST_STRIDE - 1 });
    fc.assert(
      fc.property(patterns, fc.constantFrom(0.02, 0.1, 1, 100), (pattern, scale) => {
        const costs = pattern.map((each) => each.map((us) => us * scale));
        const { trueUs, toldUs, toldCalls } = timed(10_000, (call) => costs[call % costs.length]);
        for (const nf of [0, 1]) expect(Math.abs(toldUs[nf] / trueUs[nf] - 1)).toBeLessThan(0.1);
        expect(10_000 - toldCalls).toSatisfy((untold: number) => untold >= 0 && untold < STRIDE);
      }),
      { numRuns: 30 },
    );
  });

  it('times few of the calls that come fast, and all that come slowly', () => {
    expect(timed(20_000, () => [1]).samples).toBeLessThan(4000);
    expect(timed(1000, () => [1], 100).samples).toBe(1000);
  });

  it('times every call again once they turn slow', () => {
    const before = timed(10_000, () => [1]).samples;
    expect(timed(10_500, (call) => [call < 10_000 ? 1 : 1000]).samples - before).toBeGreaterThan(500 - 2 * STRIDE);
  });

  it('counts a pause that falls on a sample once', () => {
    const { trueUs, toldUs } = timed(10_000, (call, isTimed) => [
      isTimed && call >= 5000 && call < 5000 + STRIDE ? 50_000 : 1,
    ]);
    expect(trueUs[0]).toBeGreaterThan(50_000);
    expect(toldUs[0] / trueUs[0]).toBeCloseTo(1, 1);
  });

  it('leaves out the wait for a core', () => {
    expect(timed(100, () => [1000], 1, 0.25).toldUs[0]).toBeCloseTo(25_000);
  });
});
