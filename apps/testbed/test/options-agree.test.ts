import { join } from 'node:path';
import { testNf, udp } from '@snf/runtime/testing';
import { expect, test } from 'vitest';
import { loadPlan } from '../src/config/load.ts';
import { scratch } from './support/snf.ts';

const SCHEMA = {
  mode: { type: 'string', choices: ['fast', 'safe'] },
  wait: { type: 'duration', default: '1s', min: 1000 },
  count: { type: 'integer', optional: true, max: 5000 },
  log: { type: 'boolean', default: false },
  hosts: { type: 'string', list: true, default: [] },
  vars: { type: 'map', default: {} },
  classes: { type: 'object', list: true, default: [], fields: { rate: { type: 'rate' } } },
};

/** The options that the NF gets, or the error without its place, from the command's loader and from testNf. */
async function bothWays(options, schema = SCHEMA) {
  const folder = scratch({
    'probe.mjs': `export default { name: 'probe', options: ${JSON.stringify(schema)}, processPacket() {} };`,
    'snf.json': JSON.stringify({ nf: { use: './probe.mjs', ...options } }),
  });
  const command = await loadPlan({ configPath: join(folder, 'snf.json'), sets: [] }).then(
    (plan) => plan.nfs[0].options,
    (error) => error.message.replace(/^.*snf\.json:1: (nf: .*probe\.mjs: )?/, ''),
  );
  try {
    const probe = { name: 'probe', options: schema, processPacket: (_, ctx) => ctx.emit(ctx.config) };
    return [command, testNf(probe, options).send(udp('10.0.0.1:1', '10.0.0.2:2')).events[0].data];
  } catch (error) {
    return [command, error.message.replace('the NF under test: ', '')];
  }
}

test('testNf and the command give an NF the same options', async () => {
  const given = { mode: 'fast', wait: null, count: '2k', log: 'on', hosts: 7, classes: { rate: '1Mbps' } };
  const values = { mode: 'fast', wait: 1e6, count: 2000, log: true, hosts: ['7'], vars: {}, classes: [{ rate: 1e6 }] };
  expect(await bothWays(given)).toEqual([values, values]);
});

test.each([
  [{ mode: null }, 'nf.probe.mode: missing; give one of fast, safe'],
  [{ mode: 'fsat' }, 'nf.probe.mode: unknown value "fsat"; did you mean "fast"?'],
  [{ wait: '5us' }, 'nf.probe.wait: must be at least 1 ms, not 5us'],
  [{ count: [1] }, 'nf.probe.count: expected a whole number, not a list'],
  [{ hosts: [null] }, 'nf.probe.hosts: expected text, not nothing'],
  [{ vars: 'a' }, 'nf.probe.vars: expected a mapping, not "a"'],
  [{ wait: 'soon', classes: [{ rat: 1 }] }, 'nf.probe.classes: unknown key "rat"; did you mean "rate"?'],
])('both refuse %j in the same words', async (options, message) => {
  expect(await bothWays({ mode: 'fast', ...options })).toEqual([message, message]);
});

test('both refuse a schema that a config could not fill', async () => {
  const message = 'no option can be named "as", which the config uses itself';
  expect(await bothWays({}, { as: { type: 'string', optional: true } })).toEqual([message, message]);
});
