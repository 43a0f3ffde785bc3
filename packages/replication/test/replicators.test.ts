import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  broadcastReplicator,
  firstKReplicator,
  leastLoadedReplicator,
  weightedRandomReplicator,
} from '../src/index.ts';

const unitsOf = (loads) => loads.map((load, index) => ({ id: 5 * index + 2, utilization: load / 4 }));
const scene = fc
  .tuple(fc.array(fc.nat(6), { minLength: 1, maxLength: 12 }), fc.nat())
  .map(([loads, roll]) => ({ units: unitsOf(loads), holder: roll % loads.length }));
const options = fc.record({ k: fc.nat(12), seed: fc.maxSafeInteger() }, { requiredKeys: [] });
const othersOf = ({ units, holder }) => [...units.keys()].filter((index) => index !== holder);

function choose(replicator, { units, holder }) {
  const chosen = new Int32Array(units.length).fill(-1);
  return [...chosen.subarray(0, replicator.choose(units, holder, chosen))];
}

const withK = { weightedRandomReplicator, firstKReplicator, leastLoadedReplicator };

describe.each(Object.entries({ ...withK, broadcastReplicator }))('the Replicator contract: %s', (name, make) => {
  it('chooses as many distinct other units as it should, as units come and go, and the same ones each run', () => {
    fc.assert(
      fc.property(options, fc.array(scene), (given, scenes) => {
        const [replicator, again] = [make(given), make(given)];
        const wanted = name in withK ? (given.k ?? 3) : Infinity;
        for (const each of scenes) {
          const chosen = choose(replicator, each);
          expect(chosen.length).toBe(Math.min(wanted, each.units.length - 1));
          expect(othersOf(each).filter((index) => chosen.includes(index)).length).toBe(chosen.length);
          expect(choose(again, each)).toEqual(chosen);
        }
      }),
    );
  });
});

it('first-k takes the lowest ids, and least-loaded the lowest utilizations', () => {
  fc.assert(
    fc.property(fc.nat(6), scene, (k, each) => {
      expect(choose(firstKReplicator({ k }), each)).toEqual(othersOf(each).slice(0, k));
      const byLoad = othersOf(each).sort((a, b) => each.units[a].utilization - each.units[b].utilization);
      expect(new Set(choose(leastLoadedReplicator({ k }), each))).toEqual(new Set(byLoad.slice(0, k)));
    }),
    { numRuns: 500 },
  );
});

it('weighted-random draws without replacement, by 1/rank among the other units', () => {
  const draws = 50_000;
  const each = { units: unitsOf([0, 0, 0, 0, 0]), holder: 1 };
  const replicator = weightedRandomReplicator({ k: 2 });
  const pairs = Array.from({ length: draws }, () => choose(replicator, each));
  const weights = othersOf(each).map((index, place) => [index, 1 / (place + 1)]);
  const total = 1 + 1 / 2 + 1 / 3 + 1 / 4;
  for (const [first, firstWeight] of weights) {
    for (const [second, secondWeight] of weights) {
      const share = pairs.filter((pair) => pair[0] === first && pair[1] === second).length / draws;
      expect(share).toBeCloseTo(
        first === second ? 0 : ((firstWeight / total) * secondWeight) / (total - firstWeight),
        2,
      );
    }
  }
});

it('weighted-random draws differently for different seeds', () => {
  const each = { units: unitsOf(Array(50).fill(0)), holder: 0 };
  const draws = [1, 2, 2 ** 32 + 1].map((seed) => choose(weightedRandomReplicator({ k: 10, seed }), each).join());
  expect(new Set(draws).size).toBe(3);
});

it.each([-1, 1.5, Number.NaN, '3'])('refuses a k of %s', (k) => {
  for (const make of Object.values(withK)) expect(() => make({ k })).toThrow(/k must be/);
});
