import fc from 'fast-check';
import { expect } from 'vitest';

export const FAMILIES = {
  IPv4: ['203.0.113.1', '10.0.0.1', '10.0.0.2', '198.51.100.1', '198.51.100.2'],
  IPv6: ['2001:db8::1', 'fd00::1', 'fd00::2', '2001:db8:1::1', '2001:db8:1::2'],
};

export function stepsAmong(hosts) {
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

export function expectNothingLeft(admission) {
  const { flows, addressIds } = admission;
  const { records, pools, detached, detachedByName } = flows.bindings.reservations;
  const arenas = [flows.table.records, flows.bindings.extras, addressIds.records, records];
  for (const arena of [...arenas, ...pools.map((pool) => pool.hosts)]) expect(recordsInUse(arena)).toBe(0);
  expect(flows.table.index.size).toBe(0);
  for (const space of pools.flatMap((pool) => pool.ports.flatMap((ports) => ports.spaces)).filter(Boolean)) {
    expect(space.free).toBe(space.lastPort - space.firstPort + 1);
  }
  expect(detached.size + detachedByName.size).toBe(0);
  expect(admission.nextExpiryUs).toBe(Infinity);
}
