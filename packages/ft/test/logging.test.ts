import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { OutputLogger, Quorum, RetainedLog, StateStore } from '../src/index.ts';

const range = (from, to) => Array.from({ length: Math.max(0, to - from + 1) }, (_, index) => from + index);
const script = (step, maxLength = 60) => fc.array(step, { maxLength, size: 'max' });

it('a state store keeps copies like a map, and clocks outlive them', () => {
  const flows = [0, 1, 2, 255, 256, 3000];
  const lengths = fc.oneof(fc.nat(40), fc.constantFrom(255, 256, 257, 512, 513, 5000));
  const actions = fc.constantFrom('set', 'set', 'setClock', 'delete');
  fc.assert(
    fc.property(script(fc.tuple(actions, fc.constantFrom(...flows), lengths, fc.maxSafeNat()), 40), (steps) => {
      const store = new StateStore();
      const states = new Map();
      const clocks = new Map();
      const read = (flow) => Buffer.from(store.view.buffer, store.offset(flow), store.length(flow)).toString('hex');
      for (const [index, [action, flow, length, clock]] of steps.entries()) {
        if (action === 'set') {
          const source = new Uint8Array(length + 5).map((_, at) => at * 7 + index);
          store.set(flow, clock, new DataView(source.buffer, 1), 2, length);
          states.set(flow, Buffer.from(source.subarray(3, 3 + length)).toString('hex'));
          source.fill(0);
        } else if (action === 'setClock') store.setClock(flow, clock);
        else {
          store.delete(flow);
          states.delete(flow);
        }
        if (action !== 'delete') clocks.set(flow, clock);
        expect(flows.map((one) => [store.clock(one), store.has(one) ? read(one) : undefined])).toEqual(
          flows.map((one) => [clocks.get(one) ?? 0, states.get(one)]),
        );
      }
    }),
  );
});

it('a state store reuses the room that it frees', () => {
  const store = new StateStore();
  const state = new DataView(new ArrayBuffer(600));
  const churn = () => range(0, 600).map((length) => store.set(0, 1, state, 0, length));
  churn();
  const sizeBytes = store.view.byteLength;
  for (let round = 0; round < 20; round++) churn();
  expect(store.view.byteLength).toBe(sizeBytes);
});

it('a state store takes back the room that growing states leave behind', () => {
  const budget = { usedBytes: 0, maxBytes: 40e6 };
  const store = new StateStore(undefined, 0, budget);
  const state = new DataView(new ArrayBuffer(400_000));
  let signsOfLife = 0;
  store.onLongCopy = () => signsOfLife++;
  const flows = range(0, 100);
  for (let length = 40_000; length <= 400_000; length += 40_000) {
    for (const flow of flows) {
      state.setUint8(length - 1, flow);
      store.set(flow, 1, state, 0, length);
    }
    expect(flows.map((flow) => store.view.getUint8(store.offset(flow) + length - 1))).toEqual(flows);
  }
  expect(store.view.byteLength).toBe(2 ** 26);
  expect(signsOfLife).toBeGreaterThan(15);
  expect([store.hasRoomFor(0, 400_000), store.hasRoomFor(0, 400_001)]).toEqual([true, false]);
  for (const flow of flows) store.delete(flow);
  expect(budget.usedBytes).toBe(0);
});

describe('an output logger', () => {
  function recording() {
    const calls = [];
    const logger = new OutputLogger({
      apply(batch, store) {
        store.setClock(0, batch);
        calls.push(`apply ${batch}`);
      },
      release: (batch) => calls.push(`release ${batch} at ${logger.store.clock(0)}`),
    });
    return { logger, calls };
  }

  it('applies each batch once and before its release, ignores repeats and refuses gaps', () => {
    fc.assert(
      fc.property(script(fc.integer({ min: -2, max: 3 })), (jumps) => {
        const { logger, calls } = recording();
        let last = 0;
        for (const jump of jumps) {
          const append = () => logger.append(last + jump, last + jump);
          if (jump > 1) expect(append).toThrow(`log batch ${last + jump} follows ${last}`);
          else append();
          if (jump === 1) last++;
        }
        expect(logger.sequence).toBe(last);
        expect(calls).toEqual(range(1, last).flatMap((n) => [`apply ${n}`, `release ${n} at ${n}`]));
      }),
    );
  });

  it('releases nothing of a batch that it could not apply', () => {
    const released = [];
    const logger = new OutputLogger({ apply: (batch) => JSON.parse(batch), release: (batch) => released.push(batch) });
    expect(() => logger.append(1, '{')).toThrow(SyntaxError);
    logger.append(1, '{}');
    expect(released).toEqual(['{}']);
  });

  it('that joins late releases what its snapshot covers without applying it again', () => {
    fc.assert(
      fc.property(fc.nat(5), fc.nat(5), fc.nat(5), (released, behind, ahead) => {
        const { logger, calls } = recording();
        const snapshot = released + behind;
        expect(logger.caughtUp).toBe(false);
        logger.store.setClock(0, snapshot);
        logger.resume(snapshot, released);
        for (const n of range(0, snapshot + ahead)) {
          logger.append(n, n);
          expect(logger.caughtUp).toBe(Math.max(n, released) >= snapshot);
        }
        expect(calls).toEqual([
          ...range(released + 1, snapshot).map((n) => `release ${n} at ${snapshot}`),
          ...range(snapshot + 1, snapshot + ahead).flatMap((n) => [`apply ${n}`, `release ${n} at ${n}`]),
        ]);
      }),
    );
  });
});

it('a quorum stands at the highest batch that all its loggers ever held', () => {
  const ids = range(0, 3);
  const steps = fc.oneof(fc.record({ members: fc.shuffledSubarray(ids) }), {
    weight: 4,
    arbitrary: fc.record({ logger: fc.nat(3), sequence: fc.nat(30) }),
  });
  fc.assert(
    fc.property(script(steps), (all) => {
      const quorum = new Quorum();
      let held = new Map();
      let highest = 0;
      for (const { members, logger, sequence } of all) {
        if (members) {
          expect(quorum.setLoggers(members)).toEqual(members.filter((id) => !held.has(id)));
          held = new Map(members.map((id) => [id, held.get(id) ?? 0]));
        } else {
          quorum.acknowledge(logger, sequence);
          if (held.has(logger)) held.set(logger, Math.max(held.get(logger), sequence));
        }
        if (held.size > 0) highest = Math.max(highest, Math.min(...held.values()));
        expect(quorum.sequence).toBe(highest);
        expect(ids.map((id) => quorum.sequenceOf(id))).toEqual(ids.map((id) => held.get(id) ?? 0));
      }
    }),
  );
});

it('a retained log keeps exactly the batches that are not released', () => {
  const jumps = fc.integer({ min: -5, max: 80 });
  fc.assert(
    fc.property(script(fc.tuple(fc.nat(80), jumps, jumps), 10), (steps) => {
      const log = new RetainedLog();
      let last = 0;
      let released = 0;
      for (const [added, releaseJump, askJump] of steps) {
        for (const _ of range(1, added)) log.append(++last);
        const upTo = released + releaseJump;
        const gone = [];
        for (let batch = log.release(upTo); batch !== undefined; batch = log.release(upTo)) gone.push(batch);
        expect(gone).toEqual(range(released + 1, Math.min(upTo, last)));
        released += gone.length;
        expect([log.releasedSequence, log.lastSequence]).toEqual([released, last]);
        expect(log.after(released + askJump)).toEqual(range(released + Math.max(0, askJump) + 1, last));
      }
    }),
  );
});
