import { readFileSync } from 'node:fs';
import { basename, join, relative } from 'node:path';
import { UsageError } from '@snf/host';
import { describe, expect, test } from 'vitest';
import { loadPlan } from '../src/config/load.ts';
import { scratch } from './support/snf.ts';

const PROBE = `export default {
  name: 'probe',
  options: {
    rules: { type: 'file', list: true, default: [] },
    vars: { type: 'map', default: {} },
    label: { type: 'string', optional: true },
    hosts: { type: 'string', list: true, optional: true },
    classes: { type: 'object', list: true, default: [], fields: { rate: { type: 'rate' }, burst: { type: 'size', default: '1KB' } } },
  },
  processPacket: () => 'forward',
};`;

function load(config, sets = [], rest = {}) {
  const folder = scratch({
    'snf.yaml': config,
    'probe.js': PROBE,
    'bare.js': `module.exports = { name: 'bare', processPacket: () => 'drop' };`,
    'a.rules': '\ufeffrule a',
  });
  return loadPlan({ configPath: join(folder, 'snf.yaml'), sets, ...rest });
}

describe('a config file', () => {
  test.each(['', '# nothing\n', '{}', 'nf:\nunits:\nassigner:\n'])('%j gives the defaults', async (config) => {
    const plan = await load(config);
    expect(plan).toMatchObject({
      nfs: [],
      units: { capacityBps: undefined, min: 1, max: 8, spare: 1, idleTimeoutUs: 1e6 },
      flows: { max: 1e6, idleTimeoutUs: undefined, vlans: 'join', maxStateBytes: 1e6, maxTotalStateBytes: 4e9 },
      written: { assigner: { use: 'deadline', budget: '400us' }, recovery: 'replay' },
    });
  });

  const yaml = 'detector:\r\n  timeout: 250 \u00b5s\r\n';
  test.each([
    ['UTF-8 with a mark', `\ufeff${yaml}`],
    ['UTF-16LE', Buffer.from(`\ufeff${yaml}`, 'utf16le')],
    ['UTF-16BE', Buffer.from(`\ufeff${yaml}`, 'utf16le').swap16()],
    ['UTF-16 without a mark', Buffer.from(yaml, 'utf16le')],
    ['Latin-1', Buffer.from(yaml, 'latin1')],
    ['UTF-16BE without a mark', Buffer.from(yaml, 'utf16le').swap16()],
    ['Latin-1 behind the mark of UTF-8', Buffer.from(`\xef\xbb\xbf${yaml}`, 'latin1')],
    ['Latin-1 with a control character', Buffer.from(`# \x1b\n${yaml}`, 'latin1')],
    ['Latin-1 after much ASCII', Buffer.from(`# ${'long '.repeat(60_000)}\n${yaml}`, 'latin1')],
    ['UTF-8 after much ASCII', `# ${'long '.repeat(60_000)}\n${yaml}`],
    ['JSON with tabs', '{\n\t"detector": {\n\t\t"timeout":"0.25ms"\n\t}\n}'],
  ])('may be %s', async (_, config) => {
    expect((await load(config)).strategies.detector().timeoutUs).toBe(250);
  });

  test.each([
    ['seed: 1\nasigner: first-fit', /snf.yaml:2: unknown key "asigner"; did you mean "assigner"\?$/],
    ['assigner: roundrobin', /snf.yaml:1: assigner: unknown assigner "roundrobin"; did you mean "round-robin"/],
    ['units:\n  min: 1\n  capcity: 1Gbps', /snf.yaml:3: units: unknown key "capcity"; did you mean "capacity"/],
    ['units:\n  capacity: 1GBps', /snf.yaml:2: units.capacity: "1GBps" is ambiguous/],
    ['detector: { timeout: 500 }', /detector.timeout: 500 is ambiguous/],
    ['units: 4', /snf.yaml:1: units: expected a mapping, not 4/],
    ['units: { min: 4, max: 2 }', /units.max: 2 is less than units.min/],
    ['seed: 1\n\nseed: 2', /snf.yaml:3: duplicate key "seed"/],
    ['{"seed": 1,\n"seed": 2}', /snf.yaml:2: duplicate key "seed"/],
    ['seed: 1\nnf: [nat', /snf.yaml:2: not valid YAML/],
    ['- nat', /a config is a mapping/],
    ['nf: &loop [*loop]', /nested more than/],
    ['recovery: replya', /did you mean "replay"/],
    ['controllers: 65', /controllers: must be at most 64/],
    ['controllers: 3\nleases: whole\nunits: { max: 2 }', /3 cannot each get a lease with units.max at 2/],
    ['loggers: 0', /set recovery to none/],
    ['nf: natt', /unknown NF "natt"; did you mean "nat"/],
    ['nf: [nat, nat]', /stands twice.*"as"/],
    ['nf:\n  - inside: 10.0.0.0/8', /snf.yaml:2: nf: missing "use"/],
    ['nf: gone.ts', /cannot load .*gone.ts: no such file/],
    ['nf: npm:snf-not-installed', /cannot find the package "snf-not-installed"/],
    [
      'nf:\n  use: probe.js\n  rules:\n    - a.rules\n    - b.rules',
      /snf.yaml:5: nf.probe.rules: cannot read .*b.rules/,
    ],
    ['nf: { use: probe.js, classes: { burst: 1KB } }', /nf.probe.classes.rate: missing/],
    ['__proto__: { seed: 2 }', /unknown key "__proto__"/],
  ])('%j is refused in one line', async (config, message) => {
    const error = await load(config).catch((thrown) => thrown);
    expect(error).toBeInstanceOf(UsageError);
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain('\n');
  });

  test('gives an NF converted options, with files read relative to the config', async () => {
    const plan = await load('nf: { use: probe.js, rules: a.rules, label: 1.10, classes: [{ rate: 1Mbps }] }');
    expect(plan.nfs[0].options).toEqual({
      rules: [{ path: 'a.rules', text: 'rule a' }],
      vars: {},
      label: '1.10',
      classes: [{ rate: 1e6, burst: 1000 }],
    });
    expect(plan.inputFiles.map((path) => basename(path))).toEqual(['snf.yaml', 'probe.js', 'a.rules']);
  });

  test('gives an NF with no schema its options as written', async () => {
    const plan = await load('nf: { use: bare.js, as: first, wait: 5ms, deep: [1, { on: true }] }', ['nf.first.n=3']);
    expect(plan.nfs[0].options).toEqual({ wait: '5ms', deep: [1, { on: true }], n: 3 });
  });

  test('can be written back, and gives the same plan', async () => {
    const plan = await load('nf: [{ use: nat, as: edge }, probe.js]\nunits: { min: 12 }', ['assigner.alpha=1']);
    const again = await load(JSON.stringify(plan.written));
    expect(plan.units.max).toBe(12);
    for (const key of ['nfs', 'units', 'flows', 'written']) expect(again[key]).toEqual(plan[key]);
  });

  test("the manual's example loads", async () => {
    const manual = readFileSync(new URL('../../../docs/configuration.md', import.meta.url), 'utf8');
    expect((await load(/```yaml\n(.*?)```/s.exec(manual)[1])).nfs[0].name).toBe('nat');
  });
});

describe('options without a name', () => {
  test.each([
    ['assigner: { alpha: 0.5 }', [], { assigner: { use: 'weighted', alpha: 0.5 } }],
    ['{ "assigner": { "alpha": 0.5 } }', [], { assigner: { use: 'weighted', alpha: 0.5 } }],
    ['', ['assigner.alpha=0.5'], { assigner: { use: 'weighted', alpha: 0.5 } }],
    ['', ['assigner.budget=1ms'], { assigner: { use: 'deadline', budget: '1ms' } }],
    ['', ['assigner.interval=50ms'], { assigner: { use: 'smart-flow', interval: '50ms' } }],
    ['assigner: {}', [], { assigner: { use: 'deadline' } }],
    ['replicator: { k: 2 }', [], { replicator: { use: 'weighted-random', k: 2 } }],
  ])('%j with %j go to the first strategy that has them, which is written down', async (config, sets, expected) => {
    const { written } = await load(config, sets);
    expect(written).toMatchObject(expected);
    expect((await load(JSON.stringify(written))).written).toEqual(written);
  });

  test.each([
    ['assigner: { alpha: 0.5, budget: 1ms }', [], 'alpha'],
    ['assigner: { alpha: 0.5, alhpa: 1 }', [], 'alhpa'],
    ['assigner: deadline', ['assigner.alpha=0.5'], 'alpha'],
  ])('%j with %j is refused', async (config, sets, culprit) => {
    await expect(load(config, sets)).rejects.toThrow(new RegExp(`unknown key "${culprit}"`));
  });
});

describe('flags', () => {
  test('apply in the order typed, and naming a strategy resets its options', async () => {
    const assigner = async (...sets) => (await load('assigner: { use: weighted, alpha: 1 }', sets)).written.assigner;
    expect(await assigner('assigner=weighted', 'assigner.alpha=0.5')).toEqual({ use: 'weighted', alpha: 0.5 });
    expect(await assigner('assigner.alpha=0.5', 'assigner=weighted')).toEqual({ use: 'weighted', alpha: 0.25 });
    expect(await assigner('assigner={use: first-fit}')).toEqual({ use: 'first-fit' });
  });

  test('override the file, which overrides the base', async () => {
    const base = { nf: 'nat', units: { min: 2, max: 3, spare: 0 } };
    const plan = await load('units: { max: 5, min: 3 }', ['units.min=4', 'nf.nat.ports=5000'], { base });
    expect(plan.units).toMatchObject({ min: 4, max: 5, spare: 0 });
    expect(plan.nfs[0].options.ports).toBe(5000);
  });

  test('--nf keeps the options of NFs with the same name', async () => {
    const config = 'nf: [gone.ts, { use: nat, public: 192.0.2.1 }, { use: probe.js, as: p, label: x }]';
    const plan = await load(config, [], { nf: 'p,nat' });
    expect(plan.nfs).toMatchObject([
      { name: 'p', options: { label: 'x' } },
      { name: 'nat', options: { public: ['192.0.2.1'] } },
    ]);
  });

  test.each([
    ['hosts=a, b', { hosts: ['a', 'b'] }],
    ['hosts=[a, "b,c"]', { hosts: ['a', 'b,c'] }],
    ['hosts=', { hosts: [] }],
    ['hosts=[::1]:80,[::2]:80', { hosts: ['[::1]:80', '[::2]:80'] }],
    ['label=007,a=b', { label: '007,a=b' }],
    ['label=[x]', { label: '[x]' }],
    ['vars.NET=[!10.0.0.1,any]', { vars: { KEPT: 1, NET: '[!10.0.0.1,any]' } }],
    ['vars.a.b=2', { vars: { KEPT: 1, a: { b: 2 } } }],
    ['classes=[{rate: 1k}]', { classes: [{ rate: 1000 }] }],
  ])('--set nf.probe.%s', async (set, options) => {
    const plan = await load('nf: { use: probe.js, vars: { KEPT: 1 } }', [`nf.probe.${set}`]);
    expect(plan.nfs[0].options).toMatchObject(options);
  });

  test('paths are relative to the working directory', async () => {
    const path = relative('.', join(scratch({ 'b.rules': 'rule b' }), 'b.rules'));
    const plan = await load('nf: probe.js', [`nf.probe.rules=${path}`]);
    expect(plan.nfs[0].options.rules).toEqual([{ path, text: 'rule b' }]);
  });

  test.each([
    ['units', /expected KEY=VALUE/],
    ['units.max=many', /units.max: "many" is not a whole number/],
    ['assigner.alpa=1', /did you mean "alpha"/],
    ['assigner.alpha=2', /must be at most 1/],
    ['seed.x=1', /seed: expected a whole number, not a mapping/],
    ['nf.nta.inside=x', /did you mean "nat"/],
    ['nf.nat.insde=x', /did you mean "inside"/],
    ['nf.nat.inside=[a, b', /not valid YAML/],
  ])('--set %s is refused by name', async (set, message) => {
    const error = await load('nf: nat', [set]).catch((thrown) => thrown);
    expect(error.message).toMatch(message);
    expect(error.message.startsWith(`--set ${set}: `)).toBe(true);
  });
});
