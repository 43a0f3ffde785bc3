import { join } from 'node:path';
import { RunError } from '@snf/host';
import { expect, test } from 'vitest';
import { loadPlan } from '../src/config/load.ts';
import { loadChain } from '../src/config/plugins/load-chain.ts';
import { BUILTIN_STRATEGIES, SLOTS } from '../src/config/plugins/strategy-registry.ts';
import { scratch } from './support/snf.ts';

const UNITS = [0, 1, 2].map((id) => ({ id, capacityBps: 1e9, loadBps: 0, utilization: 1 - id / 4, backlogUs: 0 }));

async function strategy(slot, source, ...sets) {
  const path = join(scratch({ 'mine.ts': source }), 'mine.ts');
  return (await loadPlan({ sets: [`${slot}=${path}`, ...sets] })).strategies[slot]();
}

test.each(SLOTS.flatMap((slot) => BUILTIN_STRATEGIES[slot].map(({ name }) => [slot, name])))(
  'the %s %s takes its own defaults',
  async (slot, name) => {
    expect((await loadPlan({ sets: [`${slot}=${name}`] })).written[slot]).toMatchObject({ use: name });
  },
);

test("the backlog meter's horizon follows the detector's timeout", async () => {
  const loadOf = async (...sets) => (await loadPlan({ sets })).strategies.loadMeter().loadBps(1000, 0);
  expect(await loadOf('detector.timeout=2ms')).toBe(4e6);
  expect(await loadOf('detector=flow')).toBe(16e6);
  expect(await loadOf('detector.timeout=2ms', 'loadMeter.horizon=1ms')).toBe(8e6);
});

test('a strategy file gets its options and the seed, and can import the packages', async () => {
  const assigner = await strategy(
    'assigner',
    `import { leastLoaded, type Assigner } from '@snf/packing';
    export default {
      options: { back: { type: 'integer', default: 0 } },
      create: ({ back }, { seed }): Assigner => ({ assign: (_, units) => leastLoaded(units) + back - seed }),
    };`,
    'assigner.back=6',
    'seed=7',
  );
  expect(assigner.assign({}, UNITS)).toBe(1);
});

test.each([
  ['assigner', '{ assign: (_, units) => units[0] }', (s) => s.assign({}, UNITS), /assign returned \{ id: 0.*index/],
  ['assigner', '{ assign: () => 3 }', (s) => s.assign({}, UNITS), /returned 3.*0 to 2/],
  ['assigner', '{\nassign(): number {\nthrow new Error("no") } }', (s) => s.assign(), /threw: no\n.*mine.ts:3:/],
  ['detector', '{ startsFlowlet() {} }', (s) => s.startsFlowlet(), /returned undefined/],
  ['estimator', '{ next: () => NaN }', (s) => s.next(), /returned NaN/],
  ['loadMeter', '{ drained() {}, loadBps: () => -1 }', (s) => s.loadBps(), /returned -1/],
  ['replicator', '{ choose: () => 1 }', (s) => s.choose(UNITS, 0, new Int32Array(2)), /other than the holder/],
])('%#: a wrong answer of a %s fails the run', async (slot, source, call, message) => {
  const mine = await strategy(slot, `export default ${source}`);
  expect(() => call(mine)).toThrow(RunError);
  expect(() => call(mine)).toThrow(message);
});

test.each([
  ['export const assign = () => 0', /must default-export an object with assign\(\)/],
  ['export default { create: () => ({}) }', /create must return/],
  ['export default { apiVersion: 2, assign: () => 0 }', /apiVersion 2/],
  ['export default { options: { a: 1 }, create() {} }', /options.a needs a type/],
  ['interface A {}\n\nthrow new Error("early")', /early\n.*mine.ts:3:/],
  ['\nexport default {{', /mine.ts:2:/],
  ['import "./gone.ts"', /Cannot find module '.\/gone.ts'/],
])('the strategy file %j is refused', async (source, message) => {
  await expect(strategy('assigner', source)).rejects.toThrow(message);
});

test("npm: finds a package from the config's folder", async () => {
  const folder = scratch({
    'conf/snf.yaml': 'nf: npm:snf-quiet',
    'node_modules/snf-quiet/package.json': '{ "type": "module", "exports": { "import": "./main.js" } }',
    'node_modules/snf-quiet/main.js': `export default { name: 'quiet', processPacket: () => 'drop' };`,
  });
  const plan = await loadPlan({ configPath: join(folder, 'conf/snf.yaml'), sets: [] });
  expect((await loadChain(plan.nfs, { seed: 1, maxStateBytes: 1000 })).names).toEqual(['quiet']);
});
