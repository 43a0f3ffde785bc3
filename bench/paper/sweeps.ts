import { simulate } from './simulate.ts';
import { heading, paper, row, USUAL_COLUMNS, usualCells } from './table.ts';
import { paperTrace, toOneServer } from './workloads.ts';

export async function thresholds(scale: number): Promise<void> {
  const trace = await paperTrace(scale);
  heading(`T and B (modelled): nat, weighted, scale ${scale}`, 'T', 'B', 'Flowlets per flow', ...USUAL_COLUMNS);
  for (const [timeout, size] of [
    ['100us', '15KB'],
    ['500us', '5KB'],
    ['500us', '15KB'],
    ['500us', '50KB'],
  ]) {
    const sets = ['assigner=weighted', `detector.timeout=${timeout}`, `detector.size=${size}`];
    const run = await simulate(trace, 'nat', sets);
    row(timeout, size, (run.summary.flowlets / run.summary.flows).toFixed(2), ...usualCells(run));
  }
  paper('5.18 chances to assign per flow at T = 100 µs, and 4.66 at 500 µs.');
}

/** With lb, whose state changes with every packet, so that replicas go stale. The units are the paper's. */
export async function replicas(scale: number): Promise<void> {
  const trace = toOneServer(await paperTrace(scale));
  const title = `K and α (modelled): lb, weighted, at most 15 units of 500 Mbps, scale ${scale}`;
  heading(title, 'K', 'α', ...USUAL_COLUMNS, 'State, Mbps');
  for (const k of [1, 3, 9]) {
    for (const alpha of [0, 0.25, 0.75]) {
      const sets = ['assigner=weighted', `assigner.alpha=${alpha}`, `replicator.k=${k}`];
      const run = await simulate(trace, 'lb', [...sets, 'units.capacity=500Mbps', 'units.min=10', 'units.max=15']);
      row(k, alpha, ...usualCells(run), (run.stateBps / 1e6).toFixed(1));
    }
  }
  paper('at K = 3 the tail falls from 107 to 6.8 µs between α = 0 and 0.75. It rises to 15.2 µs at K = 9.');
}
