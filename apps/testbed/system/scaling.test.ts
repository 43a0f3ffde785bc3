import { generateWorkload } from '@snf/capture';
import { expect, it } from 'vitest';
import { scratch, snf } from '../test/support/snf.ts';
import { outcomeOf, outputFlags } from './support/outcome.ts';

const CAPTURE = Buffer.concat([...generateWorkload({ packets: 2000, flows: 100, sizeBytes: 100 })]);

async function runWaiting(waitMs: number, ...flags: string[]) {
  const nf = `
    const never = new Int32Array(new SharedArrayBuffer(4));
    export default {
      name: 'waiting',
      processPacket(packet, ctx) {
        Atomics.wait(never, 0, 0, ${waitMs});
        ctx.put('seen', (ctx.get('seen') ?? 0) + 1);
        packet.ttl = 1 + (ctx.get('seen') % 200);
        return 'forward';
      },
    };`;
  const cwd = scratch({ 'nf.mjs': nf, 'in.pcap': CAPTURE });
  const run = await snf(['run', 'in.pcap', '--nf', './nf.mjs', ...outputFlags('out'), ...flags], { cwd });
  expect(run.status).toBe(0);
  return { outcome: outcomeOf(run, cwd, 'out'), units: run.json().units };
}

it("an NF that waits gets more units with no setting, and gives inline's output", async () => {
  // The wait changes no output, so inline is spared it.
  const inline = await runWaiting(0, '--engine', 'inline');
  const { outcome, units } = await runWaiting(1);
  expect(units.peak).toBeGreaterThan(1);
  expect(outcome).toEqual(inline.outcome);
});
