import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';
import { CORPUS, TRACES } from './support/corpus.ts';
import { MOVE_EVERY_PACKET, outcomeOf, outputFlags, WITNESS_NF } from './support/outcome.ts';
import { CHECKSUM_FIELDS, dissect, GOOD_CHECKSUM } from './support/tshark.ts';

const PUBLIC_ADDRESS = '203.0.113.1';

/** Runs a trace through the NAT, after these NFs. */
function runnerOf({ path, inside }: (typeof TRACES)[number], before: string[]) {
  const config = { nf: [...before, { use: 'nat', inside }] };
  const cwd = scratch({ 'witness.mjs': WITNESS_NF, 'snf.json': JSON.stringify(config) });
  const run = async (name: string, flags: string[]) => {
    const result = await snf(['run', path, '-c', 'snf.json', ...outputFlags(name), ...flags], { cwd });
    return { outcome: outcomeOf(result, cwd, name), summary: result.json() };
  };
  return { cwd, run };
}

describe.skipIf(!CORPUS)('real traces', () => {
  it('are in the corpus', () => {
    expect(TRACES.length).toBeGreaterThan(0);
  });

  describe.each(TRACES)('$file', (trace) => {
    it('gives the same in cluster as in inline, with a stateful NF before the NAT', async () => {
      const { cwd, run } = runnerOf(trace, ['./witness.mjs']);
      const inline = await run('inline', ['--engine', 'inline']);
      const events = readFileSync(join(cwd, 'inline.jsonl'), 'utf8');
      expect(inline.summary.packets.in).toBe(trace.packets);
      expect(events).toContain('"chance"');
      expect(events.match(/"ended"/g)).toHaveLength(inline.summary.flows);

      const settled = await run('settled', []);
      expect(settled.summary.engine).toBe('cluster');
      expect(settled.outcome).toEqual(inline.outcome);

      const moving = await run('moving', MOVE_EVERY_PACKET);
      expect(moving.outcome).toEqual(inline.outcome);
      expect(moving.summary.state.moves).toBeGreaterThan(trace.packets / 10);
    });

    // With the NAT alone only headers travel, which is another path.
    it('is translated the same in both engines, and keeps every good checksum', async () => {
      const { cwd, run } = runnerOf(trace, []);
      const inline = await run('inline', ['--engine', 'inline']);
      const moving = await run('moving', MOVE_EVERY_PACKET);
      expect(moving.outcome).toEqual(inline.outcome);
      expect(moving.summary.state.moves).toBeGreaterThan(trace.packets / 10);
      expect((await run('settled', [])).outcome).toEqual(inline.outcome);

      const fields = ['ip.addr', ...CHECKSUM_FIELDS];
      const [before, after] = await Promise.all(
        [trace.path, join(cwd, 'settled.pcap')].map((path) => dissect(path, fields)),
      );
      expect([before.length, after.length]).toEqual([trace.packets, trace.packets]);

      const isPublic = (frame: (typeof before)[number]) => frame['ip.addr'].includes(PUBLIC_ADDRESS);
      const good = before.flatMap((frame, index) =>
        CHECKSUM_FIELDS.flatMap((field) =>
          frame[field].flatMap((status, depth) => (status === GOOD_CHECKSUM ? [{ index, field, depth }] : [])),
        ),
      );
      const rewritten = good.filter(({ index }) => isPublic(after[index]) && !isPublic(before[index]));
      expect(rewritten.map(({ field }) => field)).toContain('tcp.checksum.status');
      expect(good.filter(({ index, field, depth }) => after[index][field][depth] !== GOOD_CHECKSUM)).toEqual([]);
    });
  });
});
