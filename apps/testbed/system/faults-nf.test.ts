import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateWorkload } from '@snf/capture';
import { describe, expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';
import { outcomeOf, outputFlags } from './support/outcome.ts';

const PACKETS = 1000;
const CAPTURE = Buffer.concat([...generateWorkload({ packets: PACKETS, flows: 20, sizeBytes: 100 })]);

/** Runs an NF that counts each flow's packets and does `mischief` first, chained with the NAT. */
async function runWith(mischief: string, ...flags: string[]) {
  const nf = `
    let calls = 0;
    export default {
      name: 'mischief',
      processPacket(packet, ctx) {
        const chance = ctx.random();
        ${mischief}
        ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
        ctx.emit({ seen: ctx.get('seen'), chance });
        return 'forward';
      },
    };`;
  const cwd = scratch({ 'nf.mjs': nf, 'in.pcap': CAPTURE });
  const run = await snf(['run', 'in.pcap', '--nf', './nf.mjs,nat', ...outputFlags('out'), ...flags], { cwd });
  return { run, cwd, read: (file: string) => readFileSync(join(cwd, file), 'latin1') };
}

describe('an NF that misbehaves', () => {
  it.each([
    ['kills', 'process.exit(1);'],
    ['hangs', 'for (;;);'],
  ])('a packet that %s its unit costs what one that throws does', async (_, harm) => {
    // Its draw of chance singles out one packet, in every engine.
    const harmless = await runWith('', '--engine', 'inline');
    const { packet, data } = JSON.parse(harmless.read('out.jsonl').split('\n')[PACKETS / 2]);
    const thrown = await runWith(`if (chance === ${data.chance}) throw new Error('no');`, '--engine', 'inline');
    const { run, read } = await runWith(`if (chance === ${data.chance}) ${harm}`);
    expect(run.status).toBe(1);
    expect(run.stderr).toContain(`packet ${packet} killed or hung its unit twice`);
    expect(run.json().packets).toMatchObject({ in: PACKETS, out: PACKETS - 1, nfErrors: 1, lost: 0 });
    expect(read('out.pcap') === thrown.read('out.pcap')).toBe(true);
    expect(read('out.jsonl')).toBe(thrown.read('out.jsonl'));
  });

  it.each([
    ['from the start', 0],
    ['after it has been fast', 520],
  ])('one that takes 20 ms a packet %s is not fenced', async (_, fastCalls) => {
    const pause = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);';
    const slow = `if (++calls > ${fastCalls} && calls <= ${fastCalls + 120}) ${pause}`;
    const { run, cwd } = await runWith(slow, '--set', 'units.max=1');
    const inline = await runWith('', '--engine', 'inline');
    expect(outcomeOf(run, cwd, 'out')).toEqual(outcomeOf(inline.run, inline.cwd, 'out'));
    expect(run.json().recoveries).toEqual([]);
  });
});
