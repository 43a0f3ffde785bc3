import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { HashIndex } from '../src/hash-index.ts';
import { Driver, natStage, redirectStage } from './support.ts';
import { Twin } from './twin.ts';

const FAMILIES = {
  IPv4: ['203.0.113.1', '10.0.0.1', '10.0.0.2', '198.51.100.1', '198.51.100.2'],
  IPv6: ['2001:db8::1', 'fd00::1', 'fd00::2', '2001:db8:1::1', '2001:db8:1::2'],
};

function stepsAmong(hosts) {
  const end = fc.tuple(fc.constantFrom(...hosts), fc.constantFrom(80, 5000, 5001)).map((parts) => parts.join('/'));
  const step = fc.record({
    ends: fc.tuple(end, end).map((ends) => ends.join(' ')),
    gapUs: fc.constantFrom(0, 0, 1, 2, 5, -3),
    tenant: fc.constantFrom(0, 0, 0, 0, -7),
    recycle: fc.boolean(),
  });
  return fc.array(step, { minLength: 30, maxLength: 150, size: 'max' });
}

function recordsInUse(arena) {
  let free = 0;
  for (let id = arena.firstFree; id !== -1; id = arena.get(id, 0)) free++;
  return arena.end - free;
}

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

        const { flows, addressIds } = driver.admission;
        const { records, pools } = flows.bindings.reservations;
        const arenas = [flows.table.records, flows.bindings.extras, addressIds.records, records];
        for (const arena of [...arenas, ...pools.map((pool) => pool.hosts)]) expect(recordsInUse(arena)).toBe(0);
        expect(flows.table.index.size).toBe(0);
        for (const space of pools.flatMap((pool) => pool.ports[1].spaces)) expect(space?.free ?? 4).toBe(4);
        expect(driver.admission.nextExpiryUs).toBe(Infinity);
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
