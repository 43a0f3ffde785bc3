import { defineNf } from '@snf/runtime';
import { expect, it } from 'vitest';
import { Trial } from '../src/trial.ts';
import { makeCapture, makeChain, makeSettings } from './support/fixtures.ts';

const hoarder = defineNf({
  name: 'hoarder',
  processPacket(packet, ctx) {
    packet.ttl = 1 + (ctx.get('hoard')?.[0] ?? 0);
    ctx.put('hoard', new Uint8Array(530_000).fill(packet.ipId, 0, 1));
    return 'forward';
  },
});

it('logs and moves many large states in messages of a bounded size', () => {
  const packets = [0, 5e6].flatMap((atUs) => Array.from({ length: 20 }, (_, flow) => ({ flow, atUs })));
  let largestBytes = 0;
  const sent = (_from, _to, { start, end }) => {
    largestBytes = Math.max(largestBytes, end - start);
  };
  const trial = new Trial({
    capture: makeCapture(packets),
    chain: makeChain(undefined, hoarder),
    settings: makeSettings({ units: { max: 1 } }),
    observers: [{ sent }],
  });
  const { agenda, machines } = trial.simulation;
  agenda.at(2e6, () => machines.crash(machines.running('unit')[0]));
  const { violations, summary } = trial.judge();
  expect([violations, summary.recoveries.length]).toEqual([[], 1]);
  expect(largestBytes).toBeLessThan(5e6);
});
