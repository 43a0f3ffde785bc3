import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv } from 'ajv';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { configJsonSchema } from '../../../scripts/json-schema.ts';
import { loadPlan } from '../src/config/load.ts';
import { ROOT } from './support/readme.ts';
import { scratch } from './support/snf.ts';

const committed = JSON.parse(readFileSync(join(ROOT, 'snf.schema.json'), 'utf8'));
const fitsSchema = new Ajv({ allowUnionTypes: true }).compile(committed);

function loads(text: string) {
  const folder = scratch({
    'snf.yaml': text,
    'a.rules': '',
    'mine.mjs': 'export default { create: () => ({ assign: () => 0 }) };',
  });
  return loadPlan({ configPath: join(folder, 'snf.yaml'), sets: [] }).then(
    () => true,
    () => false,
  );
}

test('the committed schema is current; `npm run api` rewrites it', async () => {
  expect(committed).toEqual(JSON.parse(JSON.stringify(await configJsonSchema())));
});

test.each([
  '',
  '{ "$schema": "node_modules/snf/snf.schema.json", "nf": "nat" }',
  'nf: [nat, { use: nat, as: second, inside: 10.0.0.0/8, public: [203.0.113.1], ports: 1024-65535 }]',
  'nf: { use: ids, rules: [a.rules], vars: { HOME_NET: 10.0.0.0/8 }, midstream: yes }',
  'nf: [{ use: policer, rate: 1 Gbit/s, burst: 15KiB }]',
  'detector: { use: timeout-size, timeout: 500 µs, size: 1500 }',
  'detector: { timeout: 0 }',
  'assigner: { alpha: 0.5 }',
  'assigner: { interval: 50ms }',
  'assigner: { use: ./mine.mjs, anything: 1 }',
  'replicator: broadcast',
  'assigner:',
  'units: { capacity: 125MB/s, min: 2, max: }',
  'units: { capacity: auto }',
  'flows: { max: 100k, idleTimeout: 5min }',
])('the schema and the validator accept %j', async (text) => {
  expect([fitsSchema(parse(text)), await loads(text)]).toEqual([true, true]);
});

test.each([
  'asigner: weighted',
  'assigner: wieghted',
  'assigner: { alpha: 0.5, budget: 1ms }',
  'assigner: { use: weighted, alpha: 2 }',
  'assigner: { use: round-robin, alpha: 0.5 }',
  'detector: { timeout: 500 }',
  'detector: { size: large }',
  'nf: [{ use: nat, insde: 10.0.0.0/8 }]',
  'nf: [{ inside: 10.0.0.0/8 }]',
  'recovery: always',
  'loggers: 1.5',
  'loggers: 9',
  'units: 3',
  'units: { capacity: 5s }',
  'flows: { idleTimeout: 0 }',
])('the schema and the validator refuse %j', async (text) => {
  expect([fitsSchema(parse(text)), await loads(text)]).toEqual([false, false]);
});

test('the configs in the docs fit the schema', () => {
  const configs = readdirSync(join(ROOT, 'docs'))
    .flatMap((file) => [...readFileSync(join(ROOT, 'docs', file), 'utf8').matchAll(/^```yaml\n(nf:.*?)^```$/gms)])
    .map(([, text]) => parse(text));
  expect(configs).not.toEqual([]);
  expect(configs.filter((config) => !fitsSchema(config))).toEqual([]);
});
