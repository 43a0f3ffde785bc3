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
  const SOON = ['--set', 'units.hangTimeout=500ms'];
  const HUNG = ': it ran for over 500 ms (units.hangTimeout)';
  const NEVER = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);';
  let singledOut: Promise<{ packet: number; chance: number; pcap: string; events: string }> | undefined;

  async function singleOut() {
    // Its draw of chance singles out one packet, in every engine.
    const harmless = await runWith('', '--engine', 'inline');
    const { packet, data } = JSON.parse(harmless.read('out.jsonl').split('\n')[PACKETS / 2]);
    const thrown = await runWith(`if (chance === ${data.chance}) throw new Error('no');`, '--engine', 'inline');
    return { packet, chance: data.chance, pcap: thrown.read('out.pcap'), events: thrown.read('out.jsonl') };
  }

  it.each([
    ['kills its unit', 'process.exit(1);', [], ' killed or hung its unit twice', 4],
    ['loops in a unit', 'for (;;);', SOON, HUNG, 0],
    ['loops in inline', 'for (;;) try { for (;;); } catch {}', [...SOON, '--engine', 'inline'], HUNG, 0],
    ['waits for ever in the simulator', NEVER, [...SOON, '--engine', 'sim'], HUNG, 0],
  ])('a packet that %s costs what one that throws does', async (_, harm, flags, cause, recoveries) => {
    singledOut ??= singleOut();
    const { packet, chance, pcap, events } = await singledOut;
    const { run, read } = await runWith(`if (chance === ${chance}) ${harm}`, ...flags);
    expect(run.status).toBe(1);
    expect(run.stderr).toContain(`packet ${packet}${cause}`);
    expect(run.json().packets).toMatchObject({ in: PACKETS, out: PACKETS - 1, nfErrors: 1, lost: 0 });
    expect(run.json().recoveries).toHaveLength(recoveries);
    expect(read('out.pcap') === pcap).toBe(true);
    expect(read('out.jsonl')).toBe(events);
  });

  it.each(['inline', 'cluster'])('an endFlow that hangs costs its own events only, in %s', async (engine) => {
    const nf = (name, harm) =>
      `export default { name: '${name}', processPacket() {}, endFlow(ctx) { ctx.emit(1); ${harm} } };`;
    const stuck = nf('stuck', 'if (!globalThis.once) for (globalThis.once = true; ; );');
    const cwd = scratch({ 'a.mjs': nf('a', ''), 'stuck.mjs': stuck, 'b.mjs': nf('b', ''), 'in.pcap': CAPTURE });
    const chain = ['--nf', './a.mjs,./stuck.mjs,./b.mjs', '--set', 'units.max=1', '--engine', engine];
    const run = await snf(['run', 'in.pcap', ...chain, ...outputFlags('out'), ...SOON], { cwd });
    const events = readFileSync(join(cwd, 'out.jsonl'), 'utf8');
    const counts = ['a', 'stuck', 'b'].map((name) => events.split(`"nf":"${name}"`).length - 1);
    const { flows } = run.json();
    expect(counts).toEqual([flows, flows - 1, flows]);
    expect(run.stderr).toContain(`in endFlow${HUNG}`);
  });

  it('a translate that hangs ends the run, and says so', async () => {
    const nf = `export default { name: 'stuck', translate() { for (;;); }, processPacket() {} };`;
    const cwd = scratch({ 'nf.mjs': nf, 'in.pcap': CAPTURE });
    const run = await snf(['run', 'in.pcap', '--nf', './nf.mjs', ...SOON], { cwd });
    expect(run).toMatchObject({ status: 1, stderr: expect.stringContaining(`failed to translate a flow${HUNG}`) });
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
