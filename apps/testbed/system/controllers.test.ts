import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { generateWorkload } from '@snf/capture';
import { describe, expect, it } from 'vitest';
import { type Child, childrenOf, isAlive, killAfterTest } from '../test/support/processes.ts';
import { scratch, snf, startSnf } from '../test/support/snf.ts';
import { outcomeOf, outputFlags, WITNESS_NF } from './support/outcome.ts';
import { waitFor } from './support/wait.ts';

const PACKETS = 9000;
// It lasts about 0.7 s when paced, and needs several units.
const CAPTURE = Buffer.concat([...generateWorkload({ packets: PACKETS, flows: 200, sizeBytes: 200, rateBps: 20e6 })]);
const THIRD = Math.floor(CAPTURE.length / 3);
const CHAIN = ['--nf', './nf.mjs,nat'];
const SPLIT = ['controllers=3', 'units.capacity=10Mbps', 'units.max=3'].flatMap((setting) => ['--set', setting]);

let inlineOutcome: ReturnType<typeof outcomeOf> | undefined;
async function expectInlinesOutcome(run: Awaited<ReturnType<typeof snf>>, cwd: string) {
  const args = ['run', '-', ...CHAIN, '--engine', 'inline', ...outputFlags('inline')];
  inlineOutcome ??= outcomeOf(await snf(args, { cwd, input: CAPTURE }), cwd, 'inline');
  expect(inlineOutcome.packets.in).toBe(PACKETS);
  expect(outcomeOf(run, cwd, 'out')).toEqual(inlineOutcome);
}

/** `meanwhile` runs as the second third of the input goes in; the last third is held back until it returns. */
async function runSplit(flags: string[], meanwhile: (withRole: (role: string) => Child[]) => unknown) {
  const cwd = scratch({ 'nf.mjs': WITNESS_NF });
  const args = ['run', '-', ...CHAIN, ...SPLIT, ...outputFlags('out'), ...flags];
  const { child, done } = startSnf(args, { cwd, input: CAPTURE.subarray(0, THIRD), keepStdin: true });
  const output = join(cwd, 'out.pcap');
  await waitFor('some output', () => existsSync(output) && statSync(output).size > THIRD / 4);
  const children = childrenOf(child.pid as number);
  killAfterTest(children);
  child.stdin.write(CAPTURE.subarray(THIRD, 2 * THIRD));
  await meanwhile((role) => childrenOf(child.pid as number, role));
  child.stdin.end(CAPTURE.subarray(2 * THIRD));
  const run = await done;
  expect(children.filter(isAlive)).toEqual([]);
  return { run, cwd };
}

describe.skipIf(process.platform !== 'linux')('a capture with three controllers', () => {
  describe.each([
    ['unpaced', []],
    ['paced', ['--speed', '1']],
  ])('%s, gives the output of inline', (_, pace) => {
    it('when a unit is killed', async () => {
      const { run, cwd } = await runSplit([...pace, '--kill', `unit@${PACKETS / 2}`], (withRole) => {
        expect(withRole('controller')).toHaveLength(3);
        expect(withRole('manager')).toHaveLength(1);
      });
      await expectInlinesOutcome(run, cwd);
      expect(run.json().recoveries).toMatchObject([{ role: 'unit' }]);
    });

    it('when the manager is killed', async () => {
      const { run, cwd } = await runSplit(pace, async (withRole) => {
        const [manager] = withRole('manager');
        process.kill(manager.pid, 'SIGKILL');
        await waitFor('a new manager', () => withRole('manager').some(({ id }) => id > manager.id));
      });
      await expectInlinesOutcome(run, cwd);
      expect(run.json().recoveries).toEqual([]);
    });
  });

  it('fails, and says why, when a controller is killed', async () => {
    const { run } = await runSplit([], (withRole) => process.kill(withRole('controller')[1].pid, 'SIGKILL'));
    expect(run.status).toBe(1);
    expect(run.stderr).toContain('a controller ended, and a capture cannot go on without it');
  });
});
