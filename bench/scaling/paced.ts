import { heading, row, time } from '../paper/table.ts';
import { WAITING_NF } from './calibrate.ts';
import { type Capture, describe, generate, settings } from './command.ts';
import { contest } from './contest.ts';
import type { Finding, Plan } from './experiment.ts';

const PACED: readonly string[] = [WAITING_NF, '--speed=1'];

/** Smart flow is as bench/paper sets it up. */
const MODES: Readonly<Record<string, readonly string[]>> = {
  'Flowlet (the defaults)': [],
  Flow: ['detector=flow'],
  'Smart flow, 100 ms': ['detector=packet', 'assigner=smart-flow', 'assigner.interval=100ms', 'stateTransfer=reactive'],
  'Smart flow, 50 ms': ['detector=packet', 'assigner=smart-flow', 'assigner.interval=50ms', 'stateTransfer=reactive'],
};

/** Heavy-tailed flows that send in bursts, at 2,500 packets a second. */
function burstyCapture(plan: Plan): Promise<Capture> {
  return generate(plan, 30_000, 1000, '--pattern=bursty', '--size=1000', '--rate=20Mbps');
}

export async function simulatorAgainstCluster(plan: Plan): Promise<Finding[]> {
  const capture = await burstyCapture(plan);
  const simulated = [...PACED, '--engine=sim', ...settings('sim.packetCost=1ms')];
  const [model, real] = await contest(plan, capture, [simulated, [...PACED]]);
  const error = model.meanUnits / real.meanUnits - 1;
  const units = `${model.meanUnits.toFixed(2)} modelled, ${real.meanUnits.toFixed(2)} measured`;
  return [
    {
      work: `The simulator against the paced cluster, 1 ms NF, ${describe(capture)}, 2,500 a second`,
      measured: `mean units ${units} (${error > 0 ? '+' : ''}${(error * 100).toFixed(0)}%); same output`,
      goal: 'Mean units within 20%',
      isMet: Math.abs(error) <= 0.2,
    },
  ];
}

/** The paper's comparison of flowlets with flows, on real processes. It has no goal, and prints a table of its own. */
export async function printFlowletsAgainstFlows(plan: Plan): Promise<void> {
  const capture = await burstyCapture(plan);
  const contenders = Object.values(MODES).map((sets) => [...PACED, ...settings(...sets)]);
  const figures = await contest(plan, capture, contenders);
  const work = `paced cluster, 1 ms NF, ${describe(capture)}, bursty, 2,500 a second, same output`;
  heading(`Flowlets against flows (measured): ${work}`, 'Mode', 'p50', 'p75', 'p99', 'Mean units');
  for (const [index, mode] of Object.keys(MODES).entries()) {
    const { p50Us, p75Us, p99Us, meanUnits } = figures[index];
    row(mode, ...[p50Us, p75Us, p99Us].map(time), meanUnits.toFixed(2));
  }
}
