import { buildFrame } from '@snf/packet';
import { expect, test } from 'vitest';
import { PacketFlag, Refusal } from '../src/index.ts';
import { Driver, frameOf, natStage, redirectStage } from './support.ts';

const { first, reverse, returning } = PacketFlag;
const OUT = '10.0.0.1/40000 198.51.100.1/53';
const publicEnd = (admitted) => admitted.translated?.split(' ')[0];
const echo = (src, dst, icmpType, icmpId) => buildFrame({ src, dst, protocol: 'icmp', icmpType, icmpId });

test('translations compose, in both directions and for a stranger', () => {
  const driver = new Driver([redirectStage('198.51.100.1', '192.0.2.1'), undefined, natStage()]);
  const after = ['10.0.0.1/40000 192.0.2.1/53', undefined, '203.0.113.1/5000 192.0.2.1/53'];
  expect(driver.send(OUT).after).toEqual(after);
  expect(driver.send('192.0.2.1/53 203.0.113.1/5000')).toMatchObject({ slot: 0, flags: reverse | returning });
  const stranger = driver.send('192.0.2.7/9 203.0.113.1/5000');
  expect(stranger).toMatchObject({ flags: first | returning, key: '192.0.2.7/9 10.0.0.1/40000' });
  expect(driver.send('10.0.0.1/40000 192.0.2.1/53')).toEqual({ refusal: Refusal.keyTaken });
  expect(driver.admission.failedStage).toBe(2);
});

test('TCP, UDP and ICMP have their own ports, and an identifier of 0 is one', () => {
  const driver = new Driver([undefined, natStage({ lastPort: 5000 })]);
  for (const frame of [OUT, frameOf(OUT, { protocol: 'tcp' }), echo('10.0.0.1', '198.51.100.1', 8, 0)]) {
    expect(publicEnd(driver.send(frame))).toBe('203.0.113.1/5000');
  }
  expect(driver.send(echo('198.51.100.1', '203.0.113.1', 0, 5000))).toMatchObject({ slot: 2 });
  expect(driver.send('10.0.0.2/40000 198.51.100.1/53')).toEqual({ refusal: Refusal.poolEmpty });
  expect(driver.admission.failedStage).toBe(1);
});

test('a host stays on one address, and a new host gets one with room', () => {
  const driver = new Driver([natStage({ addresses: ['203.0.113.1', '203.0.113.2'], lastPort: 5001 })]);
  const from = (end, spec) => publicEnd(driver.send(frameOf(`${end} 198.51.100.1/53`, spec)));
  expect([from('10.0.0.1/1'), from('10.0.0.1/2')]).toEqual(['203.0.113.1/5000', '203.0.113.1/5001']);
  expect(from('10.0.0.1/3')).toBeUndefined();
  expect([from('10.0.0.2/1'), from('10.0.0.3/1')]).toEqual(['203.0.113.2/5000', '203.0.113.2/5001']);
  expect(from('10.0.0.4/1')).toBeUndefined();
  expect(from('10.0.0.3/0', { protocol: 47 })).toBe('203.0.113.2/0');
  const sctp = { protocol: 132, payload: Uint8Array.of(0, 77, 0, 53, 0, 0, 0, 0, 0, 0, 0, 0) };
  expect(from('10.0.0.3/77', sctp)).toBe('203.0.113.2/5000');
  driver.endAll();
  expect(from('10.0.0.4/1')).toBeDefined();
});

test('a stray flow neither blocks a later mapping nor keeps its sender out', () => {
  const driver = new Driver([natStage()]);
  for (const sender of ['198.51.100.1/53', '192.0.2.7/9']) {
    expect(driver.send(`${sender} 203.0.113.1/5000`)).toMatchObject({ flags: first, translated: undefined });
  }
  expect(publicEnd(driver.send(OUT))).toBe('203.0.113.1/5000');
  expect(driver.send('192.0.2.7/9 203.0.113.1/5000').flags).toBe(first | returning);
  driver.advance(0);
  expect(driver.ended.map(({ slot }) => slot)).toEqual([0, 1]);
});

test('two inside hosts reach each other at their public ports', () => {
  const driver = new Driver([natStage()]);
  driver.send(OUT);
  const { slot, translated } = driver.send('10.0.0.2/7 203.0.113.1/5000');
  expect(translated).toBe('203.0.113.1/5001 10.0.0.1/40000');
  expect(driver.send('10.0.0.1/40000 203.0.113.1/5001')).toMatchObject({ slot, flags: reverse | returning });
});

test.each([
  [() => JSON.parse('{'), /JSON/],
  [() => null, /returned null/],
  [(key) => ({ ...key, srcAddress: '10.0.0.1' }), /srcAddress is "10.0.0.1"/],
  [(key) => ({ ...key, dstAddress: 1n }), /dstAddress is 1, not an IPv4/],
  [(key) => ({ ...key, dstPort: 65536 }), /dstPort is 65536/],
  [(key) => ({ ...key, protocol: 6 }), /protocol is 6/],
])('a failing translate costs no port: case %#', (fail, message) => {
  const failing = { pools: [], idleTimes: {}, translate: (key) => (key.dstPort === 53 ? fail(key) : undefined) };
  const driver = new Driver([natStage({ lastPort: 5000 }), failing]);
  expect(driver.send(OUT)).toEqual({ refusal: Refusal.translateFailed });
  expect(driver.admission.failedStage).toBe(1);
  expect(driver.admission.error.message).toMatch(message);
  expect(publicEnd(driver.send('10.0.0.2/1 198.51.100.1/80'))).toBe('203.0.113.1/5000');
});

test('a bad pool or idle time is named', () => {
  expect(() => new Driver([natStage({ firstPort: 9, lastPort: 8 })])).toThrow('Pool 1 of NF 1');
  expect(() => new Driver([natStage({ idleTimes: { udpUs: -1 } })])).toThrow('udpUs');
});
