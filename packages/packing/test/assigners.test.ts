import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  deadlineAssigner,
  firstFitAssigner,
  leastLoaded,
  leastLoadedAssigner,
  NO_FIT,
  roundRobinAssigner,
  smartFlowAssigner,
  weightedAssigner,
} from '../src/index.ts';

const unitsOf = (loads) =>
  loads.map(([loadBps, capacityBps], index) =>
    Object.freeze({
      id: 3 * index + 1,
      capacityBps,
      loadBps,
      utilization: loadBps / capacityBps,
      backlogUs: (150 * loadBps) / capacityBps,
    }),
  );
const flowletOf = (fields) =>
  Object.freeze({
    flow: 0,
    demandBps: 0,
    previous: -1,
    gapUs: 0,
    previousBytes: 0,
    alone: false,
    nowUs: 0,
    hasState: () => false,
    ...fields,
  });

const tens = (max) => fc.nat(max).map((count) => count * 10);
const scene = fc
  .record({
    loads: fc.array(fc.tuple(tens(12), fc.constantFrom(50, 100, 400)), { minLength: 1, maxLength: 8 }),
    demandBps: tens(45),
    previous: fc.nat(100),
    alone: fc.nat(4).map((roll) => roll === 0),
    holders: fc.subarray([1, 4, 7, 10, 13, 16]),
  })
  .map(({ loads, demandBps, previous, alone, holders }) => ({
    units: Object.freeze(unitsOf(loads)),
    flowlet: flowletOf({
      demandBps,
      alone,
      previous: (previous % (loads.length + 1)) - 1,
      hasState: (unit) => holders.includes(unit.id),
    }),
  }));
const hasRoom = (unit, flowlet, share = 1) =>
  unit.loadBps + Math.min(flowlet.demandBps, share * unit.capacityBps) <= unit.capacityBps || unit.utilization < 0.05;

const assigners = {
  weightedAssigner,
  firstFitAssigner,
  leastLoadedAssigner,
  roundRobinAssigner,
  deadlineAssigner,
  smartFlowAssigner,
};

describe.each(Object.entries(assigners))('the Assigner contract: %s', (_name, make) => {
  it('gives an index as units come and go, NO_FIT only when none has room, and the same answers each run', () => {
    fc.assert(
      fc.property(fc.array(scene), (scenes) => {
        const [assigner, again] = [make(), make()];
        for (const { flowlet, units } of scenes) {
          const index = assigner.assign(flowlet, units);
          if (index === NO_FIT) expect(units.some((unit) => hasRoom(unit, flowlet))).toBe(false);
          else expect(units[index]).toBeDefined();
          expect(again.assign(flowlet, units)).toBe(index);
        }
      }),
    );
  });
});

describe.each([
  ['weighted', weightedAssigner(), (unit, flowlet) => unit.utilization + 0.25 * flowlet.hasState(unit), 1 / 8],
  ['weighted, alpha 0', weightedAssigner({ alpha: 0 }), (unit) => unit.utilization, 1 / 8],
  ['first-fit', firstFitAssigner(), () => 0, 1],
  ['least-loaded', leastLoadedAssigner(), (unit) => -unit.utilization, 1],
])('%s', (_name, assigner, score, share) => {
  it('stays when alone, else takes the best unit with room, the lowest id on a tie', () => {
    fc.assert(
      fc.property(scene, ({ flowlet, units }) => {
        const [best] = units
          .filter((unit) => hasRoom(unit, flowlet, share))
          .sort((a, b) => score(b, flowlet) - score(a, flowlet));
        const expected = flowlet.alone && flowlet.previous >= 0 ? flowlet.previous : units.indexOf(best);
        expect(assigner.assign(flowlet, units)).toBe(expected);
      }),
      { numRuns: 1000 },
    );
  });
});

it.each([
  ['weighted', 875, weightedAssigner()],
  ['first-fit', 49, firstFitAssigner()],
  ['least-loaded', 49, leastLoadedAssigner()],
])(
  '%s gives a flowlet that is faster than any unit to one with a load of up to %i in 1000',
  (_name, load, assigner) => {
    const fast = flowletOf({ demandBps: 1e12 });
    expect(assigner.assign(fast, unitsOf([[load, 1000]]))).toBe(0);
    expect(assigner.assign(fast, unitsOf([[load + 1, 1000]]))).toBe(NO_FIT);
  },
);

it('only the assigners that go by load alone defer', () => {
  const insisting = Object.values(assigners).filter((make) => !make().defers);
  expect(insisting).toEqual([roundRobinAssigner, smartFlowAssigner]);
});

describe('round-robin', () => {
  it('takes each unit in turn, however loaded', () => {
    const assigner = roundRobinAssigner();
    const units = unitsOf(Array(3).fill([900, 100]));
    expect(Array.from({ length: 5 }, () => assigner.assign(flowletOf(), units))).toEqual([0, 1, 2, 0, 1]);
  });

  it('always moves a flow when there is another unit', () => {
    const assigner = roundRobinAssigner();
    fc.assert(
      fc.property(scene, ({ flowlet, units }) => {
        fc.pre(units.length > 1);
        expect([flowlet.previous, NO_FIT]).not.toContain(assigner.assign(flowlet, units));
      }),
    );
  });
});

it('leastLoaded goes by the share of the capacity, also when no unit has room', () => {
  const overloaded = [
    [150, 100],
    [480, 400],
    [120, 100],
  ];
  expect(leastLoaded(unitsOf(overloaded))).toBe(1);
});

it.each([-0.1, 1.1, Number.NaN, '0.5'])('weighted refuses an alpha of %s', (alpha) => {
  expect(() => weightedAssigner({ alpha })).toThrow(/alpha must be/);
});

describe('deadline', () => {
  const backlogs = (...waitsUs) =>
    waitsUs.map((backlogUs, id) => ({ id, capacityBps: 1e9, loadBps: 0, utilization: 0, backlogUs }));
  /** An assigner that has had to spread over `count` units. */
  function spreadOver(count) {
    const assigner = deadlineAssigner({ budgetUs: 200, transferUs: 130 });
    for (let used = 1; used < count; used++) assigner.assign(flowletOf(), backlogs(...Array(count).fill(999)));
    return assigner;
  }

  it('takes another unit only when all in use are past the budget', () => {
    const assigner = spreadOver(1);
    expect(assigner.assign(flowletOf(), backlogs(200, 0))).toBe(0);
    expect(assigner.assign(flowletOf(), backlogs(201, 0))).toBe(1);
    expect(assigner.assign(flowletOf(), backlogs(201, 201))).toBe(NO_FIT);
  });

  it('takes the lowest unit with a short wait, and else the shortest', () => {
    expect(spreadOver(3).assign(flowletOf(), backlogs(190, 40, 0))).toBe(1);
    expect(spreadOver(3).assign(flowletOf(), backlogs(190, 120, 90))).toBe(2);
  });

  it('counts the wait for state', () => {
    const moving = { previous: 0, gapUs: 1000 };
    expect(spreadOver(2).assign(flowletOf(moving), backlogs(100, 0))).toBe(0);
    expect(spreadOver(2).assign(flowletOf({ ...moving, hasState: () => true }), backlogs(100, 0))).toBe(1);
    expect(spreadOver(2).assign(flowletOf(moving), backlogs(180, 0))).toBe(1);
  });

  it('does not move a flow away from its own queued packets, unless their unit is past the budget', () => {
    const following = flowletOf({ previous: 0, gapUs: 5 });
    expect(spreadOver(2).assign(following, backlogs(200, 0))).toBe(0);
    expect(spreadOver(2).assign(following, backlogs(201, 0))).toBe(1);
  });

  it('leaves the highest unit once it is no longer needed', () => {
    expect(spreadOver(2).assign(flowletOf({ nowUs: 1e6 }), backlogs(150, 0))).toBe(0);
  });
});

describe('smart-flow', () => {
  const overloaded = unitsOf([
    [1200, 1000],
    [0, 1000],
  ]);

  it('moves a flow off an overloaded unit only as an interval begins', () => {
    const assigner = smartFlowAssigner({ intervalUs: 1e6 });
    expect(
      assigner.assign(
        flowletOf(),
        unitsOf([
          [0, 1000],
          [0, 1000],
        ]),
      ),
    ).toBe(0);
    expect(assigner.assign(flowletOf({ previous: 0, previousBytes: 20, nowUs: 5e5 }), overloaded)).toBe(0);
    expect(assigner.assign(flowletOf({ previous: 0, previousBytes: 20, nowUs: 1e6 }), overloaded)).toBe(1);
  });

  it('moves no more flows than the overload calls for', () => {
    const assigner = smartFlowAssigner({ intervalUs: 1e6 });
    const next = (flow) => assigner.assign(flowletOf({ flow, previous: 0, previousBytes: 20, nowUs: 1e6 }), overloaded);
    expect([0, 1, 2].map(next)).toEqual([1, 1, 0]);
  });
});
