import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';
import { CORPUS, TRACES } from './support/corpus.ts';
import { MOVE_EVERY_PACKET, outcomeOf, outputFlags } from './support/outcome.ts';

/** Real rules seldom match these traces. These do, each from another kind of state. */
const TALKATIVE = [
  'http any any -> any any (http.uri; content:"/"; http.method; content:"GET"; flowbits:set,asked;',
  'http any any -> any any (file.data; content:"<"; content:"</"; distance:0; flowbits:isset,asked;',
  'tls any any -> any any (tls.sni; content:".";',
  'tls any any -> any any (tls.cert_subject; content:"CN=";',
  'dns any any -> any any (dns.query; content:"."; threshold:type threshold, track by_src, count 3, seconds 60;',
  'tcp any any -> any any (content:"Content-Type"; content:"e"; distance:900; within:600;',
].map((rule, index) => `alert ${rule} sid:${9_000_001 + index};)`);

describe.skipIf(!CORPUS)('ids with real rules on a real trace', () => {
  it('raises the same alerts with a move after every packet, and under kills', async () => {
    const { path } = TRACES.find(({ file }) => file.includes('web-mixed')) ?? TRACES[0];
    const rules = [resolve(CORPUS ?? '', 'rules/et-open-suricata5'), 'talkative.rules'];
    const cwd = scratch({
      'talkative.rules': TALKATIVE.join('\n'),
      'snf.json': JSON.stringify({ nf: [{ use: 'ids', rules }] }),
    });
    const run = (name: string, ...flags: string[]) =>
      snf(['run', path, '-c', 'snf.json', ...outputFlags(name), ...flags], { cwd });
    const [inline, moved, killed] = await Promise.all([
      run('inline', '--engine', 'inline'),
      run('moved', ...MOVE_EVERY_PACKET),
      run('killed', '--set', 'units.min=2', '--kill', 'unit@1000', '--kill', 'logger@2000', '--kill', 'unit@3000'),
    ]);
    const expected = outcomeOf(inline, cwd, 'inline');
    expect(outcomeOf(moved, cwd, 'moved')).toEqual(expected);
    expect(outcomeOf(killed, cwd, 'killed')).toEqual(expected);
    expect(moved.json().state.moves).toBeGreaterThan(1000);
    expect(killed.json().recoveries.length).toBeGreaterThan(1);
    const events = readFileSync(join(cwd, 'inline.jsonl'), 'utf8');
    for (const index of TALKATIVE.keys()) expect(events).toContain(`"signature_id":${9_000_001 + index}`);
  });
});
