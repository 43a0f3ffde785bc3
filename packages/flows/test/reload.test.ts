import { TcpFlag } from '@snf/packet';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { PacketFlag, Refusal } from '../src/index.ts';
import { Driver, frameOf, icmpError, natStage, redirectStage } from './support.ts';
import { expectNothingLeft, FAMILIES, stepsAmong } from './traffic.ts';

const OUT = '10.0.0.1/40000 198.51.100.1/53';
const reversed = (ends) => ends.split(' ').reverse().join(' ');
const publicEnd = (admitted) => admitted.translated?.split(' ')[0];
const restore = (driver, slot, bytes) => driver.admission.restore(slot, new DataView(bytes.buffer), 0, 0);

function bytesOf({ admission }, slot) {
  const bytes = new Uint8Array(admission.bindingLength(slot));
  admission.writeBinding(slot, new DataView(bytes.buffer), 0);
  return bytes;
}

function finish(driver) {
  driver.endAll();
  for (const { slot } of driver.ended) driver.admission.recycle(slot);
  expectNothingLeft(driver.admission);
}

/** No public port of an IPv4 or IPv6 NAT in the last stage serves two holders. */
function expectOneHolderPerPort(flows) {
  const holders = new Map();
  for (const { key, after, tenant } of flows) {
    if (after[1] === undefined) continue;
    const before = (after[0] ?? key).split(' ');
    const end = /^(10\.|fd00:)/.test(before[0]) ? 0 : 1;
    const port = after[1].split(' ')[end];
    const holder = `${tenant} ${before[end]}`;
    expect(holders.get(port) ?? holder).toBe(holder);
    holders.set(port, holder);
  }
}

describe.each(Object.entries(FAMILIES))('%s', (_, hosts) => {
  const chain = (pool = {}) => [
    redirectStage(hosts[4], hosts[3]),
    natStage({ addresses: [hosts[0]], idleTimes: { udpUs: 40 }, ...pool }),
  ];

  /** Sends a step, and keeps `live` up to date. */
  function play(driver, live, { ends, gapUs, tenant }) {
    const endedBefore = driver.ended.length;
    const result = driver.send(ends, driver.admission.nowUs + gapUs, { tenant });
    driver.advance(0);
    if (result.flags & PacketFlag.first) {
      expect(live.has(result.slot)).toBe(false);
      live.set(result.slot, { ...result, tenant, bytes: bytesOf(driver, result.slot) });
    }
    for (const { slot } of driver.ended.slice(endedBefore)) {
      expect(bytesOf(driver, slot)).toEqual(live.get(slot).bytes);
      live.delete(slot);
    }
    return result;
  }

  test('a rebuilt admission knows every flow, and hands out no port in use', () => {
    const order = fc.func(fc.integer());
    fc.assert(
      fc.property(stepsAmong(hosts), stepsAmong(hosts), order, (steps, laterSteps, rankOf) => {
        const [old, rebuilt, live] = [new Driver(chain()), new Driver(chain()), new Map()];
        for (const step of steps) play(old, live, step);
        for (const { slot, bytes } of [...live.values()].sort((a, b) => rankOf(a.slot) - rankOf(b.slot))) {
          expect(restore(rebuilt, slot, bytes)).toBe(true);
          expect(bytesOf(rebuilt, slot)).toEqual(bytes);
        }
        expect(rebuilt.admission).toMatchObject({ flowsSeen: 0, liveFlows: live.size });
        const restored = new Set(live.keys());
        for (const { key, translated, tenant } of [...live.values()]) {
          for (const ends of translated
            ? [key, reversed(key), translated, reversed(translated)]
            : [reversed(key), key]) {
            const { slot, flags, refusal } = old.send(ends, 0, { tenant });
            // A stray flow may give way here, and the flow that replaces it may have any free slot.
            const expected = restored.has(slot) ? { slot, flags } : { flags };
            expect(play(rebuilt, live, { ends, gapUs: 0, tenant })).toMatchObject(refusal ? { refusal } : expected);
          }
        }
        for (const step of laterSteps) {
          play(rebuilt, live, step);
          expectOneHolderPerPort(live.values());
        }
        finish(rebuilt);
      }),
      { numRuns: 15 },
    );
  });

  test('the same stages change no decision', () => {
    fc.assert(
      fc.property(stepsAmong(hosts), (steps) => {
        const drivers = [new Driver(chain()), new Driver(chain())];
        let timeUs = 0;
        for (const { ends, gapUs, tenant, recycle } of steps) {
          timeUs += gapUs;
          if (recycle) drivers[1].admission.setStages(chain());
          expect(drivers[1].send(ends, timeUs, { tenant })).toEqual(drivers[0].send(ends, timeUs, { tenant }));
        }
        expect(drivers[1].ended).toEqual(drivers[0].ended);
      }),
      { numRuns: 15 },
    );
  });

  test('changing pools keeps every binding, doubles no port and leaks nothing', () => {
    const pools = [{}, { lastPort: 5000 }, { firstPort: 5001, lastPort: 5009 }, { addresses: [] }];
    fc.assert(
      fc.property(stepsAmong(hosts), fc.infiniteStream(fc.constantFrom(...pools)), (steps, nextPools) => {
        const [driver, live] = [new Driver(chain()), new Map()];
        const bindings = new Map();
        for (const step of steps) {
          if (step.recycle) driver.admission.setStages(chain(nextPools.next().value));
          const { slot } = play(driver, live, step);
          if (live.has(slot)) bindings.set(slot, live.get(slot).bytes);
          expectOneHolderPerPort(live.values());
        }
        for (const [slot, bytes] of bindings) expect(bytesOf(driver, slot)).toEqual(bytes);
        finish(driver);
      }),
      { numRuns: 15 },
    );
  });
});

test('restore refuses what is malformed or taken, and leaves the slots between free', () => {
  const bindingOf = (ends) => {
    const source = new Driver([natStage()]);
    return bytesOf(source, source.send(ends).slot);
  };
  const driver = new Driver([natStage()]);
  const bytes = bindingOf(OUT);
  for (let length = 0; length < bytes.length; length++) expect(restore(driver, 0, bytes.slice(0, length))).toBe(false);
  // The address size, both stage numbers, the role and the port mark.
  for (const at of [9, 25, 39, 42, 43]) expect(restore(driver, 0, bytes.with(at, 7))).toBe(false);
  for (const slot of [-1, 0.5, 2 ** 31]) expect(restore(driver, slot, bytes)).toBe(false);
  expectNothingLeft(driver.admission);
  expect(restore(driver, 2, bytes)).toBe(true);
  expect(restore(driver, 1, bytes)).toBe(false);
  expect(restore(driver, 1, bindingOf('10.0.0.2/1 198.51.100.2/53'))).toBe(false);
  expect(restore(driver, 2, bindingOf('10.0.0.2/5001 198.51.100.2/53'))).toBe(false);
  expect([1, 2, 3].map((port) => driver.send(`10.0.0.3/${port} 198.51.100.1/53`).slot)).toEqual([0, 1, 3]);
  finish(driver);
});

test('restored flows that hold no port still give way', () => {
  const [old, driver] = [new Driver([natStage()]), new Driver([natStage()])];
  old.send('192.0.2.7/9 203.0.113.1/5000');
  old.send(icmpError('10.0.0.9', '192.0.2.9', frameOf(reversed(OUT))));
  for (const slot of [0, 1]) expect(restore(driver, slot, bytesOf(old, slot))).toBe(true);
  expect(publicEnd(driver.send(OUT))).toBe('203.0.113.1/5000');
  expect(driver.send('192.0.2.7/9 203.0.113.1/5000').flags).toBe(PacketFlag.first | PacketFlag.returning);
});

test('a reservation outside the pools is restored, and takes its port when a pool covers it', () => {
  const [old, driver] = [new Driver([natStage()]), new Driver([natStage({ addresses: ['203.0.113.2'] })])];
  for (const ends of [OUT, '10.0.0.1/40000 198.51.100.2/53']) {
    const { slot, translated } = old.send(ends);
    expect(restore(driver, slot, bytesOf(old, slot))).toBe(true);
    expect(driver.send(reversed(translated)).slot).toBe(slot);
  }
  driver.admission.setStages([natStage()]);
  driver.admission.pollAny();
  driver.admission.recycle(0);
  expect(publicEnd(driver.send('10.0.0.2/5000 192.0.2.1/53'))).toBe('203.0.113.1/5001');
  finish(driver);
});

test('a host stays paired through a restore and a larger pool', () => {
  const addresses = ['203.0.113.1', '203.0.113.2'];
  const [old, driver] = [new Driver([natStage({ addresses: [addresses[1]] })]), new Driver([natStage({ addresses })])];
  restore(driver, 0, bytesOf(old, old.send(OUT).slot));
  old.admission.setStages([natStage({ addresses })]);
  for (const each of [old, driver]) expect(publicEnd(each.send('10.0.0.1/7 192.0.2.1/53'))).toBe('203.0.113.2/5001');
});

test('new idle times keep the TCP phase, and a restored connection is established', () => {
  const driver = new Driver([natStage()]);
  const stages = [natStage({ idleTimes: { tcpTransitoryUs: 10, tcpEstablishedUs: 100 } })];
  driver.send(frameOf(OUT, { protocol: 'tcp', tcpFlags: TcpFlag.syn }), 5);
  const rebuilt = new Driver(stages);
  restore(rebuilt, 0, bytesOf(driver, 0));
  driver.advance(9);
  driver.admission.setStages(stages);
  expect([driver, rebuilt].map((each) => each.advance(1000)[0].timeUs)).toEqual([15, 100]);
});

describe('under another chain', () => {
  const nat = { ...natStage(), id: 700 };
  const redirect = { ...redirectStage('198.51.100.1', '198.51.100.9'), id: 9 };
  const NAT_ONLY = '10.0.0.2/1 192.0.2.1/53';
  const REDIRECT_ONLY = '192.0.2.1/1 198.51.100.1/53';
  const NEITHER = '192.0.2.1/1 192.0.2.2/53';
  const ALL = [OUT, NAT_ONLY, REDIRECT_ONLY, NEITHER];

  test.each([
    ['with other NFs between', [undefined, redirect, undefined, nat, undefined], ALL],
    ['without the first', [nat], [NAT_ONLY, NEITHER]],
    ['without the last', [undefined, redirect], [REDIRECT_ONLY, NEITHER]],
    ['in the other order', [nat, redirect], [NAT_ONLY, REDIRECT_ONLY, NEITHER]],
    ['with another in its place', [redirect, { ...nat, id: 1 }], [REDIRECT_ONLY, NEITHER]],
  ])('%s, just the flows that it can follow go on or are restored', (_, stages, kept) => {
    const [driver, rebuilt] = [new Driver([redirect, nat]), new Driver(stages)];
    const flows = ALL.map((ends) => driver.send(ends));
    const restored = flows.filter(({ slot }) => restore(rebuilt, slot, bytesOf(driver, slot)));
    expect(restored.map(({ key }) => key)).toEqual(kept);
    driver.setStages(stages);
    expect(new Set(driver.advance(1).map(({ key }) => key))).toEqual(new Set(ALL.filter((key) => !kept.includes(key))));
    for (const each of [driver, rebuilt]) {
      for (const { slot, key, translated } of restored) {
        expect(each.send(reversed(translated ?? key), 1)).toMatchObject({ slot, key, translated });
      }
      finish(each);
    }
  });

  test.each([5003, 5009])(
    'a stage that comes back with ports up to %d before its flows were polled has them all',
    (lastPort) => {
      const driver = new Driver([nat]);
      for (const port of [1, 2, 3, 4]) driver.send(`10.0.0.1/${port} 192.0.2.1/53`);
      driver.setStages([]);
      driver.setStages([{ ...natStage({ lastPort }), id: nat.id }]);
      expect(publicEnd(driver.send('10.0.0.2/5001 192.0.2.1/53'))).toBe('203.0.113.1/5001');
      expect(driver.ended).toHaveLength(4);
      finish(driver);
    },
  );

  test('a stage that moves keeps its ports, and one that is added translates only new flows', () => {
    const driver = new Driver([nat]);
    driver.send(OUT);
    driver.setStages([undefined, redirect, nat]);
    expect(driver.send(OUT).after).toEqual([undefined, undefined, '203.0.113.1/5000 198.51.100.1/53']);
    expect(driver.send('10.0.0.2/5000 198.51.100.1/53').translated).toBe('203.0.113.1/5001 198.51.100.9/53');
    finish(driver);
  });
});

test('bad stages change nothing', () => {
  const driver = new Driver([natStage(), undefined]);
  const other = natStage({ addresses: ['203.0.113.2'] });
  driver.send(OUT);
  expect(() => driver.admission.setStages([other, natStage({ lastPort: 1 })])).toThrow('Pool 1 of NF 2');
  expect(publicEnd(driver.send('10.0.0.2/1 192.0.2.1/53'))).toBe('203.0.113.1/5001');
});

test('shares divide the ports, also after new stages', () => {
  const ports = [0, 1, 2].flatMap((index) => {
    const driver = new Driver([natStage()], { share: { index, count: 3 } });
    driver.admission.setStages([natStage({ lastPort: 5006 })]);
    const results = [1, 2, 3, 4].map((port) => driver.send(`10.0.0.1/${port} 192.0.2.1/53`));
    expect(results[3]).toEqual({ refusal: Refusal.poolEmpty });
    return results.flatMap((result) => publicEnd(result)?.split('/')[1] ?? []);
  });
  expect(ports.map(Number)).toEqual([5000, 5001, 5002, 5003, 5004, 5005, 5006]);
  expect(() => new Driver([natStage()], { share: { index: 0, count: 5 } })).toThrow('too few for 5 shares');
  expect(() => new Driver([], { share: { index: 2, count: 2 } })).toThrow('index 2 and count 2');
});
