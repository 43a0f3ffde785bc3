import { generateWorkload } from '@snf/capture';
import { describe, expect, it } from 'vitest';
import { MOVE_EVERY_PACKET, outcomeOf, outputFlags, WITNESS_NF } from '../system/support/outcome.ts';
import { scratch, snf } from './support/snf.ts';

const CAPTURE = Buffer.concat([...generateWorkload({ packets: 2000, flows: 60, rateBps: 2e9 })]);

function prepare() {
  const cwd = scratch({ 'in.pcap': CAPTURE, 'witness.js': WITNESS_NF });
  return async (name: string, ...flags: string[]) => {
    const run = await snf(['run', 'in.pcap', '--nf', './witness.js,nat', ...outputFlags(name), ...flags], { cwd });
    return { outcome: outcomeOf(run, cwd, name), summary: run.json() };
  };
}

describe('engines', () => {
  it.each(['cluster', 'sim'])("%s gives inline's output though state moves and processes die", async (engine) => {
    const run = prepare();
    const kills = ['--kill', 'unit@500', '--kill', 'logger@1200'];
    const [inline, other] = await Promise.all([
      run('inline', '--engine', 'inline'),
      run('other', '--engine', engine, ...MOVE_EVERY_PACKET, ...kills),
    ]);
    expect(other.outcome).toEqual(inline.outcome);
    expect(other.summary.state.moves).toBeGreaterThan(1000);
    expect(other.summary.recoveries.map(({ role }) => role)).toEqual(['unit', 'logger']);
  });

  it('the simulator is repeatable, and its latency follows the hop', async () => {
    const run = prepare();
    const [first, again, far] = await Promise.all([
      run('first', '--engine', 'sim'),
      run('again', '--engine', 'sim'),
      run('far', '--engine', 'sim', '--set', 'sim.hop=1ms'),
    ]);
    expect({ ...again.summary, seconds: 0 }).toEqual({ ...first.summary, seconds: 0 });
    expect(first.summary.latencyUs.kind).toBe('modelled');
    expect(first.summary.latencyUs.p50).toBeLessThan(1000);
    expect(far.summary.latencyUs.p50).toBeGreaterThan(3000);
  });

  it('without clocks the simulator corrupts state', async () => {
    const run = prepare();
    const [inline, unclocked] = await Promise.all([
      run('inline', '--engine', 'inline'),
      run('unclocked', '--engine', 'sim', ...MOVE_EVERY_PACKET, '--set', 'clock=none'),
    ]);
    expect(unclocked.outcome.events).not.toBe(inline.outcome.events);
  });
});
