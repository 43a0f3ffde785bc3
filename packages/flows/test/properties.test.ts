import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { HashIndex } from '../src/hash-index.ts';
import { Driver, frameOf, natStage, redirectStage } from './support.ts';
import { expectNothingLeft, FAMILIES, stepsAmong } from './traffic.ts';
import { Twin } from './twin.ts';

describe.each(Object.entries(FAMILIES))('%s', (_, hosts) => {
  test('admission agrees with its naive twin, whenever slots are recycled', () => {
    const limits = [fc.integer({ min: 4, max: 60 }), fc.integer({ min: 1, max: 6 })];
    fc.assert(
      fc.property(stepsAmong(hosts), ...limits, (steps, maxFlows, portCount) => {
        const ports = Array.from({ length: portCount }, (_, index) => 5000 + index);
        const stage = natStage({ addresses: [hosts[0]], lastPort: ports.at(-1), idleTimes: { udpUs: 20 } });
        const driver = new Driver([stage], { maxFlows, idleTimeoutUs: 45 });
        const twin = new Twin({ address: hosts[0], ports, maxFlows, natIdleUs: 20, idleUs: 45 });
        const taken = new Map();
        let timeUs = 1000;
        for (const { ends, gapUs, tenant, recycle } of steps) {
          timeUs += gapUs;
          expect(driver.advance(timeUs).map(({ slot, ...flow }) => flow)).toEqual(twin.advance(timeUs));
          for (const { slot } of recycle ? driver.ended.splice(0) : []) {
            expect(driver.binding(slot)).toEqual(taken.get(slot));
            driver.admission.recycle(slot);
            taken.delete(slot);
          }
          const { slot, after, ...result } = driver.send(ends, timeUs, { tenant });
          expect(result).toEqual(twin.send(ends, timeUs, tenant));
          expect(driver.admission.liveFlows).toBe(twin.flows.length);
          if (slot === undefined) continue;
          expect(taken.has(slot)).toBe((result.flags & 1) === 0);
          taken.set(slot, driver.binding(slot));
        }
        expect(driver.endAll().map(({ key }) => key)).toEqual([...twin.displaced, ...twin.flows].map(({ key }) => key));
      }),
      { numRuns: 50 },
    );
  });

  test('nothing is left once all flows have ended', () => {
    fc.assert(
      fc.property(stepsAmong(hosts), (steps) => {
        const stages = [redirectStage(hosts[4], hosts[3]), undefined, natStage({ addresses: [hosts[0]] })];
        const driver = new Driver(stages, { idleTimeoutUs: 30 });
        let timeUs = 0;
        for (const { ends, gapUs, tenant } of steps) {
          timeUs += gapUs;
          driver.send(ends, timeUs, { tenant });
        }
        driver.endAll();
        expect(driver.ended).toHaveLength(driver.admission.flowsSeen);
        for (const { slot } of driver.ended) driver.admission.recycle(slot);

        expectNothingLeft(driver.admission);
      }),
      { numRuns: 40 },
    );
  });
});

test('the hash index keeps every pair reachable through removals that wrap around', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.integer({ min: -12, max: 12 }), fc.boolean()), { size: 'medium' }), (entries) => {
      const index = new HashIndex();
      for (const [at, [hash]] of entries.entries()) index.add(hash, at + 1);
      for (const [at, [hash, stays]] of entries.entries()) if (!stays) index.remove(hash, at + 1);
      const reachable = entries.map(([hash], entry) => {
        let at = hash & index.mask;
        while (index.cells[at + 1] !== 0 && index.cells[at + 1] !== entry + 1) at = (at + 2) & index.mask;
        return index.cells[at + 1] !== 0;
      });
      expect(reachable).toEqual(entries.map(([, stays]) => stays));
    }),
  );
});

test('a known flow is admitted by its guess, in both directions and under both keys, but for its first answer', () => {
  const driver = new Driver([natStage()]);
  const [out, back] = ['10.0.0.1/5000 192.0.2.1/53', '192.0.2.1/53 10.0.0.1/5000'];
  const ends = [out, out, back, back, '192.0.2.1/53 203.0.113.1/5000'];
  expect(ends.map((each) => driver.send(each).slot)).toEqual([0, 0, 0, 0, 0]);
  expect(driver.guessed).toBe(3);
});

test('the plain path leaves a TCP flow as the general one does', () => {
  const step = fc.constantFrom(0, 0, 1, -1, 100, -100, 0xffff, -0xffff, 0x1_0000, -0x1_0000, 0x40_0000, 0x40_0001);
  const segment = fc.record({
    isReply: fc.boolean(),
    tcpFlags: fc.constantFrom(16, 16, 16, 16, 16, 16, 24, 24, 17, 2, 18, 4, 0),
    seqStep: step,
    ackStep: step,
    bytes: fc.constantFrom(0, 1, 100),
    gapUs: fc.integer({ min: -5, max: 20 }),
  });
  const rowOf = ({ admission }) => Array.from(admission.rows.words.subarray(0, 16));
  let guessed = 0;
  fc.assert(
    fc.property(fc.array(segment, { maxLength: 40, size: 'max' }), fc.nat(300), (segments, start) => {
      const [fast, general] = [new Driver(), Object.assign(new Driver(), { takesPlainPath: false })];
      let timeUs = 1000;
      for (const { isReply, tcpFlags, seqStep, ackStep, bytes, gapUs } of segments) {
        const next = fast.admission.flowsSeen > 0 ? rowOf(general).slice(10, 12) : [2 ** 31 - start, -start];
        const frame = frameOf(isReply ? '192.0.2.1/80 10.0.0.1/5000' : '10.0.0.1/5000 192.0.2.1/80', {
          protocol: 'tcp',
          tcpFlags,
          tcpSeq: (next[Number(isReply)] + seqStep) >>> 0,
          tcpAck: (next[Number(!isReply)] + ackStep) >>> 0,
          payload: new Uint8Array(bytes),
        });
        timeUs += gapUs;
        expect(fast.send(frame, timeUs)).toEqual(general.send(frame, timeUs));
        expect(rowOf(fast)).toEqual(rowOf(general));
      }
      guessed += fast.guessed;
    }),
    { numRuns: 100 },
  );
  expect(guessed).toBeGreaterThan(300);
});
