import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { generateWorkload } from '@snf/capture';
import { describe, expect, it } from 'vitest';
import { type Child, childrenOf, isAlive, killAfterTest, killTogether } from '../test/support/processes.ts';
import { scratch, snf, startSnf } from '../test/support/snf.ts';
import { outcomeOf, outputFlags, WITNESS_NF } from './support/outcome.ts';
import { waitFor } from './support/wait.ts';

const PACKETS = 9000;
// It lasts about 0.7 s when paced.
const CAPTURE = Buffer.concat([...generateWorkload({ packets: PACKETS, flows: 200, sizeBytes: 200, rateBps: 20e6 })]);
const THIRD = Math.floor(CAPTURE.length / 3);
const CHAIN = ['--nf', './nf.mjs,nat'];
const sets = (...settings: string[]) => settings.flatMap((setting) => ['--set', setting]);
/** Both units are busy, and state moves between them. */
const TWO_UNITS = sets('assigner=round-robin', 'units.min=2', 'units.max=2');

const folder = () => scratch({ 'nf.mjs': WITNESS_NF, 'in.pcap': CAPTURE });

let inlineOutcome: ReturnType<typeof outcomeOf> | undefined;
async function expectInlinesOutcome(run: Awaited<ReturnType<typeof snf>>, cwd: string) {
  const args = ['run', 'in.pcap', ...CHAIN, '--engine', 'inline', ...outputFlags('inline')];
  inlineOutcome ??= outcomeOf(await snf(args, { cwd }), cwd, 'inline');
  expect(inlineOutcome.packets.in).toBe(PACKETS);
  expect(outcomeOf(run, cwd, 'out')).toEqual(inlineOutcome);
}

/** `fault` strikes as the second third of the input goes in; the last third is held back until it returns. */
async function runWithFault(flags: string[], fault: (unit: Child, loggers: Child[]) => void | Promise<void>) {
  const cwd = folder();
  const args = ['run', '-', ...CHAIN, ...TWO_UNITS, ...outputFlags('out'), ...flags];
  const { child, done } = startSnf(args, { cwd, input: CAPTURE.subarray(0, THIRD), keepStdin: true });
  const output = join(cwd, 'out.pcap');
  await waitFor('some output', () => existsSync(output) && statSync(output).size > THIRD / 4);
  const children = childrenOf(child.pid as number).sort((a, b) => a.id - b.id);
  killAfterTest(children);
  // A unit's loggers get the ids that follow its own.
  const [unit, next] = children.filter(({ role }) => role === 'unit');
  const loggers = children.filter(({ id }) => id > unit.id && id < next.id);
  child.stdin.write(CAPTURE.subarray(THIRD, 2 * THIRD));
  await fault(unit, loggers);
  child.stdin.end(CAPTURE.subarray(2 * THIRD));
  const run = await done;
  expect(children.filter(isAlive)).toEqual([]);
  return { run, cwd };
}

const rolesOf = (run: Awaited<ReturnType<typeof snf>>) =>
  run.json().recoveries.map(({ role }: { role: string }) => role);

describe.skipIf(process.platform !== 'linux')('faults in real processes', () => {
  describe.each([
    ['unpaced', []],
    ['paced', ['--speed', '1']],
  ])('%s, the output is that of inline', (_, pace) => {
    it.each(['unit', 'logger'])('after SIGKILL of a %s from outside', async (role) => {
      const { run, cwd } = await runWithFault(pace, (unit, [logger]) => {
        process.kill((role === 'unit' ? unit : logger).pid, 'SIGKILL');
      });
      await expectInlinesOutcome(run, cwd);
      expect(rolesOf(run)).toEqual([role]);
    });

    it.each(['unit', 'logger'])('after --kill of a %s', async (role) => {
      const cwd = folder();
      const flags = [...CHAIN, ...TWO_UNITS, ...pace, '--kill', `${role}@${PACKETS / 2}`];
      const run = await snf(['run', 'in.pcap', ...flags, ...outputFlags('out')], { cwd });
      await expectInlinesOutcome(run, cwd);
      expect(rolesOf(run)).toEqual([role]);
    });

    it('after a unit is held by SIGSTOP for 3 s, and it is fenced within 2 s', async () => {
      const { run, cwd } = await runWithFault(pace, async (unit) => {
        process.kill(unit.pid, 'SIGSTOP');
        await sleep(3000);
        if (isAlive(unit)) process.kill(unit.pid, 'SIGCONT');
      });
      await expectInlinesOutcome(run, cwd);
      expect(rolesOf(run)).toEqual(['unit']);
      const [{ detectUs, replayed }] = run.json().recoveries;
      expect(detectUs).toBeGreaterThan(1e6);
      expect(detectUs).toBeLessThan(2e6);
      expect(replayed).toBeGreaterThan(0);
    });
  });

  it.each([0, 1])('with two loggers, a unit may die together with logger %i', async (index) => {
    const { run, cwd } = await runWithFault(sets('loggers=2'), (unit, loggers) => killTogether([unit, loggers[index]]));
    await expectInlinesOutcome(run, cwd);
    expect(rolesOf(run).sort()).toEqual(['logger', 'unit']);
  });

  it('a unit that dies together with its only logger fails the run, which says so', async () => {
    const { run } = await runWithFault([], (unit, [logger]) => killTogether([unit, logger]));
    expect(run.status).toBe(1);
    const { flowsReset, packets } = run.json();
    expect(flowsReset).toBeGreaterThan(0);
    expect(run.stderr).toContain(`the state of ${flowsReset} flows was lost`);
    expect(packets.out + packets.dropped + packets.lost).toBe(PACKETS);
  });

  it.each([
    ['logger', false],
    ['none', true],
  ])('recovery: %s counts what it loses', async (mode, losesState) => {
    // A frozen unit is sure to have packets in flight when it is fenced.
    const { run } = await runWithFault(sets(`recovery=${mode}`), (unit) => void process.kill(unit.pid, 'SIGSTOP'));
    const { packets, flowsReset } = run.json();
    expect(run.status).toBe(1);
    expect(packets.lost).toBeGreaterThan(0);
    expect(packets.out + packets.dropped + packets.lost).toBe(PACKETS);
    expect(run.stderr).toContain(`lost ${packets.lost.toLocaleString('en-US')} packet`);
    expect(flowsReset > 0).toBe(losesState);
  });
});
