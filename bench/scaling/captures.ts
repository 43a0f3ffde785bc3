import { calibrateComputing, WAITING_NF } from './calibrate.ts';
import { describe, generate, settings } from './command.ts';
import { contest, type Figures } from './contest.ts';
import type { Finding, Plan } from './experiment.ts';

const FIXED_UNITS: readonly number[] = [1, 2, 3];

function speedBeside(ours: Figures, peer: Figures, peerName: string): string {
  const times = `${ours.seconds.toFixed(2)} s against ${peer.seconds.toFixed(2)} s`;
  const speed = `${(peer.seconds / ours.seconds).toFixed(2)} times the speed of ${peerName}`;
  return `${speed} (${times}); peak units ${ours.peakUnits}; same output`;
}

export async function waitingCapture(plan: Plan): Promise<Finding[]> {
  const capture = await generate(plan, 40_000, 600);
  const [inline, ours] = await contest(plan, capture, [[WAITING_NF, '--engine=inline'], [WAITING_NF]]);
  return [
    {
      work: `Capture, ${describe(capture)}, 1 ms of waiting each`,
      measured: speedBeside(ours, inline, 'inline'),
      goal: '5 times inline, with the same output',
      isMet: inline.seconds / ours.seconds >= 5,
    },
  ];
}

export async function computingCapture(plan: Plan): Promise<Finding[]> {
  const nf = calibrateComputing();
  const capture = await generate(plan, 200_000, 6250);
  const [inline, ours] = await contest(plan, capture, [[...nf, '--engine=inline'], nf]);
  const cpuRatio = ours.cpuSeconds / inline.cpuSeconds;
  const cpuTimes = `${ours.cpuSeconds.toFixed(2)} s against ${inline.cpuSeconds.toFixed(2)} s`;
  return [
    {
      work: `Capture, ${describe(capture)}, 80 µs of computing each`,
      measured: `${speedBeside(ours, inline, 'inline')}; ${cpuRatio.toFixed(2)} times its CPU time (${cpuTimes})`,
      goal: '1.6 times inline on two cores, with at most 1.2 times its CPU time',
      isMet: inline.seconds / ours.seconds >= 1.6 && cpuRatio <= 1.2,
    },
  ];
}

export async function natCapture(plan: Plan): Promise<Finding[]> {
  // Few enough flows for the ports of the default's one public address.
  const capture = await generate(plan, 2_000_000, 50_000, '--size=64');
  const pinned = FIXED_UNITS.map((units) => ['--nf=nat', ...settings(`units.min=${units}`, `units.max=${units}`)]);
  const [ours, ...fixed] = await contest(plan, capture, [['--nf=nat'], ...pinned]);
  const best = fixed.reduce((a, b) => (b.seconds < a.seconds ? b : a));
  const all = fixed.map(({ seconds }, index) => `${FIXED_UNITS[index]}: ${seconds.toFixed(2)} s`).join(', ');
  return [
    {
      work: `Capture, nat, ${describe(capture)}, 64 bytes each`,
      measured: `${speedBeside(ours, best, 'the best fixed number')}; fixed units ${all}`,
      goal: 'No slower than the best fixed number of units, within 10%',
      isMet: ours.seconds <= 1.1 * best.seconds,
    },
  ];
}
