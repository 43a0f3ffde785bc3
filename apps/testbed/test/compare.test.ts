import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { generateWorkload } from '@snf/capture';
import { type Held, hold, overlay, sourceOf } from '@snf/capture/internal';
import { formatCsv, rowOf } from '@snf/report/rows';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { loadVariants } from '../src/run/compare/variants.ts';
import { scratch, snf } from './support/snf.ts';

const capture = Buffer.concat(
  Array.from(generateWorkload({ packets: 1500, flows: 40, rateBps: 100e6 }), (chunk) => Buffer.from(chunk)),
);

describe('variants', () => {
  it('sets an option only where the strategy has it, whatever the order of the flags', async () => {
    const variants = await loadVariants({}, ['replicator.k=1,9', 'replicator=first-k,broadcast']);
    expect(variants.map(({ plan }) => plan.written.replicator)).toMatchObject([
      { use: 'first-k', k: 1 },
      { use: 'first-k', k: 9 },
      { use: 'broadcast' },
    ]);
    expect(variants[2].vary).toEqual({ replicator: 'broadcast' });
  });

  it('keeps a --set option of a varied strategy, and commas in brackets', async () => {
    const variants = await loadVariants({ set: ['replicator.k=2'] }, [
      'replicator=first-k,broadcast',
      'nf=[nat,policer],nat',
    ]);
    expect(variants.map(({ plan }) => plan.nfs.length)).toEqual([2, 1, 2, 1]);
    expect(variants[0].plan.written.replicator).toMatchObject({ k: 2 });
  });

  it.each([
    [['assigner'], 'expected KEY=A,B,C'],
    [['seed=1,,2'], 'a value is empty'],
    [['seed=1', 'seed=2'], 'varied twice'],
    [['units.max=2,0'], '--vary units.max=0'],
    [['assigner=weighted,first-fit', 'assigner.alhpa=1'], 'alhpa'],
  ])('refuses %j', async (varies, message) => {
    await expect(loadVariants({}, varies)).rejects.toThrow(message);
  });
});

it('overlays each packet once for each copy, in time order', async () => {
  const source = sourceOf('capture', [capture]);
  const held: Held[] = [];
  for (let batch = await source.read(); batch; batch = await source.read()) if (batch.count > 0) held.push(hold(batch));
  const durationUs = Math.max(...held.flatMap(({ timesUs }) => [...timesUs]));
  const check = async (copies: number) => {
    const overlaid = overlay('capture', held, copies, durationUs);
    const timesUs: number[] = [];
    for (let batch = await overlaid.read(); batch; batch = await overlaid.read())
      timesUs.push(...batch.timesUs.subarray(0, batch.count));
    expect(timesUs).toHaveLength(1500 * copies);
    expect(timesUs.every((timeUs, index) => timeUs >= (timesUs[index - 1] ?? 0) - 1e-6)).toBe(true);
    expect(timesUs.at(-1)).toBeLessThanOrEqual(durationUs + 1e-6);
  };
  await fc.assert(fc.asyncProperty(fc.integer({ min: 1, max: 20 }), check), { numRuns: 8 });
});

describe('snf compare', () => {
  it('gives what snf run gives, also from gzipped standard input', async () => {
    const cwd = scratch({ 'in.pcap': capture });
    const flags = ['--nf', 'nat', '--speed', '20', '--json'];
    const compared = await snf(['compare', '-', ...flags, '--vary', 'units.max=1,4', '--seeds', '2'], {
      input: gzipSync(capture),
    });
    const alone = await snf(
      ['run', 'in.pcap', ...flags, '--engine', 'sim', '--set', 'units.max=4', '--set', 'seed=2'],
      { cwd },
    );
    const { runs, rows } = compared.json();
    expect(runs).toMatchObject(
      [1, 1, 4, 4].map((max, index) => ({ vary: { 'units.max': `${max}` }, seed: 1 + (index % 2) })),
    );
    expect({ ...runs[3].summary, seconds: 0 }).toEqual({ ...alone.json(), seconds: 0 });
    expect(rows[1].moves.mean).toBe((runs[2].summary.state.moves + runs[3].summary.state.moves) / 2);
    const csv = formatCsv([rowOf({ '@key': '=SUM(1,"2")' }, [alone.json()])]);
    expect(csv).toMatch(/^'@key,seeds,.*\r\n"'=SUM\(1,""2""\)",1,modelled,/);
  });

  it('reaches a rate with copies whose flows are distinct', async () => {
    const { copies, speed, runs } = (
      await snf(['compare', '-', '--rate', '400Mbps', '--overlay', '--json'], { input: capture })
    ).json();
    expect(copies * speed).toBeCloseTo(4, 1);
    expect(runs[0].summary.packets.out).toBe(4 * 1500);
    expect(runs[0].summary.flows).toBeGreaterThanOrEqual(4 * 40);
  });

  it('writes nothing when a config is bad or an output is an input', async () => {
    const cwd = scratch({ 'in.pcap': capture });
    const bad = await snf(['compare', 'in.pcap', '--vary', 'assigner=weighted,nope', '--csv', 'out.csv'], { cwd });
    const over = await snf(['compare', 'in.pcap', '--report', './in.pcap'], { cwd });
    expect([bad.status, over.status]).toEqual([2, 2]);
    expect(over.stderr).toContain('would overwrite an input');
    expect(existsSync(join(cwd, 'out.csv'))).toBe(false);
    expect(readFileSync(join(cwd, 'in.pcap')).equals(capture)).toBe(true);
  });
});

it('reports an unpaced run with no latency, and accounts for every flowlet', async () => {
  const { stdout, stderr } = await snf(['run', '-', '--engine', 'inline', '--report', '-'], { input: capture });
  const counts = [...stdout.matchAll(/(?:no state|its unit|it ready|for it)<\/td><td>([\d,]+)/g)].map(([, count]) =>
    Number(count.replaceAll(',', '')),
  );
  expect(stdout).toContain('was not paced, so it has no latency');
  expect(counts[0]).toBe(40);
  expect(stderr.replaceAll(',', '')).toContain(`in ${counts.reduce((sum, count) => sum + count)} flowlets`);
});
