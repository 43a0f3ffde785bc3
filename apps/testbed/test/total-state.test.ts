import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateWorkload, parseCapture } from '@snf/capture';
import { expect, test } from 'vitest';
import { scratch, snf } from './support/snf.ts';

const HOARDER = `export default { name: 'hoarder', processPacket(_, ctx) {
  ctx.put('hoard', new Uint8Array(10_000));
  ctx.emit('kept');
  return 'forward';
} };`;

test('a capture whose state passes the bound ends with one line, and its output is whole so far', async () => {
  const capture = Buffer.concat([...generateWorkload({ packets: 500, flows: 60, rateBps: 1e8 })]);
  const cwd = scratch({ 'in.pcap': capture, 'hoarder.js': HOARDER });
  const outputs = await Promise.all(
    ['inline', 'sim', 'cluster'].map(async (engine) => {
      const flags = ['--engine', engine, '--set', 'flows.maxTotalStateBytes=300KB', '--set', 'units.max=1'];
      const files = ['-o', `${engine}.pcap`, '--events', `${engine}.jsonl`];
      const { status, stderr } = await snf(['run', 'in.pcap', '--nf', './hoarder.js', ...flags, ...files], { cwd });
      expect([status, stderr]).toEqual([1, expect.stringMatching(/^.*would pass flows.maxTotalStateBytes.*\n$/)]);
      const output = readFileSync(join(cwd, `${engine}.pcap`));
      const packets = parseCapture(output).reduce((sum, { count }) => sum + count, 0);
      expect(packets).toBeGreaterThanOrEqual(29);
      expect(output.equals(capture.subarray(0, output.length))).toBe(true);
      expect(readFileSync(join(cwd, `${engine}.jsonl`), 'utf8').match(/\n/g)).toHaveLength(packets);
      return packets;
    }),
  );
  expect(new Set(outputs).size).toBe(1);
});
