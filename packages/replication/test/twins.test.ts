import fc from 'fast-check';
import { expect, it } from 'vitest';
import { PullQueue, PushSchedule, ReplicaCache } from '../src/index.ts';
import { ReplicaSets } from '../src/internal.ts';

// Ids on both sides of the point at which the arrays grow.
const FLOWS = [0, 1, 1023, 1024, 5000];
const flow = fc.constantFrom(...FLOWS);
const script = (fields) => fc.array(fc.record({ roll: fc.nat(99), flow, ...fields }), { size: 'medium' });

it('PushSchedule agrees with a list', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 8 }), script({ stepUs: fc.nat(125) }), (capacity, steps) => {
      const schedule = new PushSchedule({ capacity });
      let list = [];
      let nowUs = 0;
      let dropped = 0;
      for (const [clock, { roll, flow, stepUs }] of steps.entries()) {
        nowUs += stepUs;
        if (roll === 99) {
          schedule.clear();
          list = [];
        } else if (roll < 55) {
          schedule.touch(flow, clock + 2 ** 32, nowUs);
          if (list.at(-1)?.flow === flow) list.pop();
          list.push({ flow, clock: clock + 2 ** 32, dueUs: nowUs + 250 });
          dropped += list.splice(0, list.length - capacity).length;
        } else {
          const due = list.length === capacity || list[0]?.dueUs <= nowUs ? list.shift() : undefined;
          expect(schedule.pollDue(nowUs)).toBe(due?.flow ?? -1);
          if (due) expect(schedule.clock).toBe(due.clock);
        }
        if (list.length === capacity) expect(schedule.nextDueUs).toBeLessThanOrEqual(nowUs);
        else expect(schedule.nextDueUs).toBe(list[0]?.dueUs ?? Infinity);
      }
      expect(schedule.dropped).toBe(dropped);
    }),
  );
});

it('PullQueue agrees with a list', () => {
  fc.assert(
    fc.property(script({ clock: fc.nat(5) }), (steps) => {
      const queue = new PullQueue();
      let list = [];
      for (const [requester, { roll, flow, clock }] of steps.entries()) {
        if (roll === 99) {
          queue.clear();
          list = [];
        } else if (roll < 70) {
          queue.add(flow, clock, requester);
          list.push({ flow, clock, requester });
        } else {
          const ready = [];
          for (let next = queue.pollReady(flow, clock); next >= 0; next = queue.pollReady(flow, clock))
            ready.push(next);
          const expected = list.filter((each) => each.flow === flow && each.clock === clock);
          expect(ready.sort((a, b) => a - b)).toEqual(expected.map((each) => each.requester));
          list = list.filter((each) => each.flow !== flow || each.clock > clock);
        }
        expect(queue.size).toBe(list.length);
      }
    }),
  );
});

it('PullQueue answers many requests of one flow that came out of order', () => {
  const count = 20_000;
  const queue = new PullQueue();
  const clocks = Array.from({ length: count }, (_, clock) => clock);
  for (const clock of clocks.map((each) => (each * 7919) % count)) queue.add(3, clock, clock);
  expect(clocks.map((clock) => queue.pollReady(3, clock))).toEqual(clocks);
});

it('ReplicaCache agrees with a Map', () => {
  fc.assert(
    fc.property(fc.nat(100), script({ sizeBytes: fc.nat(50) }), (maxBytes, steps) => {
      const cache = new ReplicaCache({ maxBytes });
      const map = new Map();
      for (const { roll, flow, sizeBytes } of steps) {
        if (roll < 55) {
          cache.add(flow, sizeBytes);
          map.set(flow, sizeBytes);
        } else if (roll < 70) {
          cache.remove(flow);
          map.delete(flow);
        } else {
          const evicted = [...map.values()].reduce((sum, size) => sum + size, 0) > maxBytes ? [...map.keys()][0] : -1;
          expect(cache.pollEvicted()).toBe(evicted);
          map.delete(evicted);
        }
        expect(FLOWS.map((each) => cache.has(each))).toEqual(FLOWS.map((each) => map.has(each)));
      }
    }),
  );
});

it('ReplicaSets agrees with Sets, also when copied word by word', () => {
  const units = [0, 1, 31, 32, 63, 64, 200];
  fc.assert(
    fc.property(script({ unit: fc.constantFrom(...units) }), (steps) => {
      const sets = new ReplicaSets({ width: 2, words: new Int32Array(2e5) }, 1);
      const twins = new Map(FLOWS.map((each) => [each, new Set()]));
      for (const { roll, flow, unit } of steps) {
        if (roll < 85) {
          sets.add(flow, unit);
          twins.get(flow).add(unit);
        } else {
          sets.clear(flow);
          twins.get(flow).clear();
        }
      }
      const copy = new ReplicaSets({ width: 2, words: new Int32Array(2e5) }, 1);
      for (const [flow, twin] of twins) {
        for (let index = 0; index < sets.words; index++) copy.setWord(flow, index, sets.word(flow, index));
        for (const each of [sets, copy]) expect(new Set(units.filter((unit) => each.has(flow, unit)))).toEqual(twin);
      }
    }),
    { numRuns: 50 },
  );
});

it('names a bad option', () => {
  expect(() => new PushSchedule({ idleUs: -1 })).toThrow(/idleUs must be/);
  expect(() => new PushSchedule({ capacity: 0 })).toThrow(/capacity must be/);
  expect(() => new ReplicaCache({ maxBytes: Number.NaN })).toThrow(/maxBytes must be/);
});
