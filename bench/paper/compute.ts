import { simulate } from './simulate.ts';
import { describe, heading, paper, percent, row, time, USUAL_COLUMNS, usualCells } from './table.ts';
import { paperTrace, withBursts } from './workloads.ts';

const UNDERUSED_BELOW: number = 0.5;

const MODES: Readonly<Record<string, readonly string[]>> = {
  'Vanilla flow': ['detector=flow', 'assigner=weighted', 'stateTransfer=reactive'],
  'Smart flow, 100 ms': ['detector=packet', 'assigner=smart-flow', 'assigner.interval=100ms', 'stateTransfer=reactive'],
  'Smart flow, 50 ms': ['detector=packet', 'assigner=smart-flow', 'assigner.interval=50ms', 'stateTransfer=reactive'],
  'Flowlet, weighted': ['assigner=weighted'],
};
const DEADLINE: Readonly<Record<string, readonly string[]>> = { 'Flowlet, deadline': ['assigner=deadline'] };

export async function allocation(scale: number): Promise<void> {
  const trace = await paperTrace(scale);
  const columns = ['Mode', 'Load meter', 'p50', 'p75', 'p99', 'Units', '× ideal', 'Overloaded', 'Under half'];
  heading(`Allocation modes (modelled): nat, scale ${scale}, ${describe(trace)}`, ...columns);
  let flowletsPerFlow = 0;
  for (const meter of ['drain-window', 'backlog']) {
    for (const [mode, sets] of Object.entries(meter === 'backlog' ? { ...MODES, ...DEADLINE } : MODES)) {
      const run = await simulate(trace, 'nat', [...sets, `loadMeter=${meter}`]);
      const loads = run.epochs.flatMap((epoch) => epoch.units.map((unit) => unit.loadBps / run.capacityBps));
      row(
        mode,
        meter,
        ...[run.p50Us, run.p75Us, run.p99Us].map(time),
        run.meanUnits.toFixed(1),
        (run.meanUnits / run.idealUnits).toFixed(2),
        percent(loads.filter((load) => load > 1).length / loads.length),
        percent(loads.filter((load) => load < UNDERUSED_BELOW).length / loads.length),
      );
      flowletsPerFlow = run.summary.flowlets / run.summary.flows;
    }
  }
  console.log(`\n${flowletsPerFlow.toFixed(2)} flowlets per flow`);
  paper(
    'p75 275.4 ms for vanilla flow, 64.5 ms for smart flow at 100 ms and 41.1 ms at 50 ms; p50 5 µs and p99 2.8 ms ' +
      'for flowlets, with 3.36 times more chances to assign work.',
  );
}

export async function provisioning(scale: number): Promise<void> {
  const trace = await paperTrace(scale, { shape: 'wave' });
  const title = `Provisioning (modelled): nat, backlog meter, a wave, scale ${scale}, ${describe(trace)}`;
  heading(title, 'Mode', 'Units in each epoch', '× ideal', 'p99');
  let demands: string[] = [];
  for (const [mode, sets] of Object.entries({ ...MODES, ...DEADLINE })) {
    const { epochs, meanUnits, idealUnits, p99Us } = await simulate(trace, 'nat', sets);
    row(mode, epochs.map((epoch) => epoch.units.length).join(', '), (meanUnits / idealUnits).toFixed(2), time(p99Us));
    demands = epochs.map((epoch) => (epoch.demandBps / 1e9).toFixed(1));
  }
  row('Demand in Gbps', demands.join(', '), '', '');
}

export async function adversarial(scale: number): Promise<void> {
  heading(`Adversarial flowlets (modelled): nat, weighted, scale ${scale}`, 'Every', 'Detector', ...USUAL_COLUMNS);
  for (const everyNth of [100, 50, 10]) {
    const trace = withBursts(await paperTrace(scale), everyNth);
    for (const detector of ['timeout', 'timeout-size']) {
      const run = await simulate(trace, 'nat', ['assigner=weighted', `detector=${detector}`]);
      row(`${everyNth}th`, detector, ...usualCells(run));
    }
  }
  paper(
    'for every 100th, 50th and 10th, timeout has medians of 101, 201.2 and 752 µs and tails of 677.9 µs, 1.5 ms and ' +
      '5.2 ms; timeout and size has 87, 93 and 102 µs, and 504.4, 702.4 and 756.2 µs.',
  );
}
