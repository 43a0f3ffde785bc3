import { expect, it } from 'vitest';
import { testChain, testNf, udp } from '../src/testing/index.ts';

const PACKET = udp('10.0.0.1:1', '192.0.2.1:2');

it('sums counts by NF and name, from every member that has a ctx', () => {
  const use = {
    name: 'a',
    processPacket(_packet, ctx) {
      for (let times = 0; times < 1000; times++) ctx.count('seen');
      ctx.count('größe', 0.5);
      ctx.share('key');
    },
    processShared: (_value, ctx) => ctx.count('shared', 2),
    endFlow: (ctx) => ctx.count('ended'),
  };
  const run = testChain([{ use }, { use, as: 'b' }]);
  run.send(PACKET);
  run.send(PACKET);
  run.end();
  const sums = (nf) => ({ [`${nf}.seen`]: 2000, [`${nf}.größe`]: 1, [`${nf}.shared`]: 4, [`${nf}.ended`]: 1 });
  expect(run.counters).toEqual({ ...sums('a'), ...sums('b') });
});

it('gathers the names past the bound under one, within a call and across calls', () => {
  let next = 0;
  const processPacket = (_packet, ctx) => {
    for (let times = 0; times < 300; times++) ctx.count(`n${next++}`);
  };
  const run = testNf({ name: 'a', processPacket });
  run.send(PACKET);
  run.send(PACKET);
  expect(Object.keys(run.counters)).toHaveLength(257);
  expect(run.counters['a.other']).toBe(600 - 256);
});

it.each([
  [[7], 'must be a string'],
  [[''], '1 to 128 characters'],
  [['x', -1], 'from 0'],
  [['x', Number.NaN], 'from 0'],
])('refuses count(%j), and undoes the counts of that packet', (given, message) => {
  const processPacket = (_packet, ctx) => {
    ctx.count('before');
    ctx.count(...given);
  };
  const run = testNf({ name: 'a', processPacket });
  expect(() => run.send(PACKET)).toThrow(message);
  expect(run.counters).toEqual({});
});
