import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateWorkload } from '@snf/capture';
import { expect, test } from 'vitest';
import { scratch, snf } from './support/snf.ts';

const CAPTURE = Buffer.concat([...generateWorkload({ packets: 600, flows: 20, rateBps: 1e7 })]);

const FIRST_TEN = `import { defineNf } from '@snf/runtime';
console.log('loading');
export default defineNf({
  name: 'first-ten',
  setup: (_, platform) => platform.warn('mind the limit'),
  processPacket(packet, ctx) {
    const seen = (ctx.get('seen') ?? 0) + 1;
    ctx.put('seen', seen);
    ctx.emit({ seen });
    if (seen === 1) process.stdout.write('a new flow\\n');
    return seen > 10 ? 'drop' : 'forward';
  },
});`;

async function runWith(line, files = {}) {
  const cwd = scratch({ 'in.pcap': CAPTURE, 'snf.yaml': `nf: nat\nunits: { min: 3 }\n${line}`, ...files });
  const run = await snf(['run', 'in.pcap', '-c', 'snf.yaml', '-o', 'out.pcap', '--json'], { cwd });
  return { ...run, output: readFileSync(join(cwd, 'out.pcap')) };
}

test('one line of config changes where flowlets go, and not the output', async () => {
  const [packed, spread] = [await runWith('assigner: first-fit'), await runWith('assigner: round-robin')];
  expect(spread.json().state.moves).toBeGreaterThan(packed.json().state.moves);
  expect(spread.output.equals(packed.output)).toBe(true);
  expect(spread.output.equals(CAPTURE)).toBe(false);
});

test("a user's assigner in a .ts file decides", async () => {
  const source = `import type { Assigner } from '@snf/packing';
    export default { assign: (flowlet) => flowlet.flow % 2 } satisfies Assigner;`;
  const run = await runWith('assigner: halves.ts', { 'halves.ts': source });
  expect(run.json()).toMatchObject({ packets: { out: 600 }, units: { peak: 2 }, state: { moves: 0 } });
});

test("the manual's assigner runs", async () => {
  const manual = readFileSync(new URL('../../../docs/writing-a-strategy.md', import.meta.url), 'utf8');
  const run = await runWith('assigner: { use: sticky.ts, limit: 0.5 }', {
    'sticky.ts': /```ts\n(.*?)```/s.exec(manual)[1],
  });
  expect(run.json().packets.out).toBe(600);
});

test("a user's assigner that throws fails the run, with its line", async () => {
  const run = await runWith('assigner: bad.ts', {
    'bad.ts': 'export default {\nassign() {\nthrow new Error("oops") } }',
  });
  expect(run).toMatchObject({ status: 1, stderr: expect.stringMatching(/assign threw: oops\n.*bad.ts:3:/) });
});

test.each([
  ['mine.ts', 'cluster'],
  ['mine.js', 'inline'],
  ['mine.mjs', 'inline'],
])("a user's %s runs in the %s engine, and what it prints stays out of the JSON", async (file, engine) => {
  const cwd = scratch({ 'in.pcap': CAPTURE, [file]: FIRST_TEN });
  const run = await snf(['run', 'in.pcap', '--nf', file, '--engine', engine, '--events', 'e.jsonl', '--json'], { cwd });
  const events = readFileSync(join(cwd, 'e.jsonl'), 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(run.status).toBe(0);
  expect(events.map(({ packet }) => packet)).toEqual(Array.from({ length: 600 }, (_, index) => index + 1));
  expect(run.json().packets.out).toBe(events.filter(({ data }) => data.seen <= 10).length);
  expect(run.stderr).toContain('a new flow');
  expect(run.stderr.match(/mind the limit/g)).toHaveLength(1);
});

test('an NF that throws costs that packet, shows its line, and exits 1', async () => {
  const source = `type Unused = 1;\n\nexport default { name: 'picky', processPacket(_, ctx): string {
    if (!ctx.get('seen')) { ctx.put('seen', true); return 'forward'; }
    throw new Error('again');\n} };`;
  const cwd = scratch({ 'in.pcap': CAPTURE, 'picky.ts': source });
  const run = await snf(['run', 'in.pcap', '--nf', 'picky.ts', '--engine', 'inline'], { cwd });
  expect(run).toMatchObject({ status: 1, stderr: expect.stringMatching(/again\n.*picky.ts:5:/) });
  expect(run.stdout).toMatch(/600 in, 20 out, 580 failed/);
});
