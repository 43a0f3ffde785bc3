import { readdirSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';
import { CORPUS, TRACES } from './support/corpus.ts';
import { MOVE_EVERY_PACKET, outcomeOf, outputFlags } from './support/outcome.ts';

const CASES = CORPUS ? JSON.parse(readFileSync(resolve(CORPUS, 'ids/cases.json'), 'utf8')) : [];

/** Runs inline and with a move after every packet, which must agree. */
async function runBothWays(capture: string, options: object) {
  const cwd = scratch({ 'snf.json': JSON.stringify({ nf: [{ use: 'ids', ...options }] }) });
  const run = (name: string, flags: string[]) =>
    snf(['run', capture, '-c', 'snf.json', ...outputFlags(name), ...flags], { cwd });
  const [inline, moved] = await Promise.all([run('inline', ['--engine', 'inline']), run('moved', MOVE_EVERY_PACKET)]);
  expect(outcomeOf(moved, cwd, 'moved')).toEqual(outcomeOf(inline, cwd, 'inline'));
  const lines = readFileSync(join(cwd, 'inline.jsonl'), 'utf8').split('\n').filter(Boolean);
  return { sids: lines.map((line) => String(JSON.parse(line).data.alert.signature_id)), stderr: inline.stderr };
}

describe.skipIf(!CORPUS)('ids', () => {
  it('has cases in the corpus', () => {
    expect(CASES.length).toBeGreaterThan(0);
  });

  it.each(CASES)('gives the alerts of $name', async ({ name, expectedAlerts, needsMidstream }) => {
    const folder = resolve(CORPUS, 'ids', name);
    const options = { rules: [join(folder, 'test.rules')], midstream: needsMidstream, strict: true };
    const { sids } = await runBothWays(join(folder, 'input.pcap'), options);
    const counts = Object.keys(expectedAlerts).map((sid) => [sid, sids.filter((one) => one === sid).length]);
    expect(Object.fromEntries(counts)).toEqual(expectedAlerts);
  });

  it.each(['snort2', 'snort3', 'et-open-suricata5'])('runs the %s rules over real traffic', async (set) => {
    const folder = resolve(CORPUS, 'rules', set);
    const rules = readdirSync(folder).flatMap((file) => (file.endsWith('.rules') ? [join(folder, file)] : []));
    const { stderr } = await runBothWays(TRACES[0].path, { rules, vars: { HOME_NET: 'any' } });
    const [, loaded = 1, all = 1] = /loaded (\d+) of (\d+) rules/.exec(stderr) ?? [];
    expect(Number(loaded) / Number(all)).toBeGreaterThanOrEqual(0.97);
    expect(stderr).not.toContain('hold no rules');
  });
});
