import { generateWorkload } from '@snf/capture';
import { expect, test } from 'vitest';
import { snf } from './support/snf.ts';

// The capture lasts just under three epochs, so none of them is nearly empty.
async function simulate(...flags) {
  const input = Buffer.concat(
    Array.from(generateWorkload({ packets: 180_000, rateBps: 5e9 }), (chunk) => Buffer.from(chunk)),
  );
  const run = await snf(['run', '-', '--nf', 'nat', '--engine', 'sim', '--json', '--set', 'units.max=32', ...flags], {
    input,
  });
  const { latencyUs, units } = run.json();
  return { p99Us: latencyUs.p99, surplus: units.mean / units.ideal };
}

test('at 5 Gbps the default assigner keeps p99 under 1 ms on at most 1.4 times the ideal units', async () => {
  const { p99Us, surplus } = await simulate();
  expect(p99Us).toBeLessThan(1000);
  expect(surplus).toBeLessThanOrEqual(1.4);
}, 60_000);

test('weighted takes at most twice the ideal units', async () => {
  expect((await simulate('--set', 'assigner=weighted')).surplus).toBeLessThanOrEqual(2);
}, 60_000);
