import { NFS, type NfName, simulate } from './simulate.ts';
import { describe, heading, paper, percent, row, time, USUAL_COLUMNS, usualCells } from './table.ts';
import type { Trace } from './trace.ts';
import { paperTrace, toOneServer } from './workloads.ts';

const RECOVERY_LOAD: number = 0.5;
const RECOVERY_PACKETS: number = 40_000;
const CHECKPOINT_INTERVAL_US: number = 50_000;

/** Ways to have more moves find their state ready: prefer the units that have it, or push it to more of them. */
const READY_SETTINGS: readonly (readonly string[])[] = [
  ['assigner=weighted', 'assigner.alpha=1'],
  ['assigner=weighted', 'replicator=broadcast'],
  ['assigner=weighted', 'assigner.alpha=1', 'detector.size=1MB'],
  ['assigner=deadline'],
  ['assigner=deadline', 'replicator.k=4'],
  ['assigner=deadline', 'replicator=broadcast'],
];

async function traceFor(nf: NfName, scale: number): Promise<Trace> {
  const trace = await paperTrace(scale);
  return nf === 'lb' ? toOneServer(trace) : trace;
}

function megabits(bps: number): string {
  return (bps / 1e6).toFixed(1);
}

export async function state(scale: number): Promise<void> {
  const columns = ['NF', 'Transfer', 'p50', 'p99', 'Units', 'Ready', 'State, Mbps'];
  heading(`State transfer (modelled): weighted, scale ${scale}, ${describe(await paperTrace(scale))}`, ...columns);
  for (const nf of Object.keys(NFS) as NfName[]) {
    const trace = await traceFor(nf, scale);
    for (const mode of ['external', 'reactive', 'proactive']) {
      const run = await simulate(trace, nf, ['assigner=weighted', `stateTransfer=${mode}`]);
      const cells = [time(run.p50Us), time(run.p99Us), run.meanUnits.toFixed(1), percent(run.readyShare)];
      row(nf, mode, ...cells, megabits(run.stateBps));
    }
  }
  paper(
    'its NAT has medians of 0.67 (external), 0.61 (reactive) and 0.44 µs (proactive), and tails of 168.18, 132.74 and ' +
      '11.01 µs. Replication takes 3.62 (nat), 4.13 (lb), 3.12 (ids), 2.9 (whitelist) and 4.8 Mbps (policer).',
  );
}

export async function ready(scale: number): Promise<void> {
  heading(`The cost of ready state (modelled): scale ${scale}`, 'NF', 'Settings', ...USUAL_COLUMNS, 'State, Mbps');
  for (const nf of ['nat', 'lb'] as const) {
    const trace = await traceFor(nf, scale);
    for (const sets of READY_SETTINGS) {
      const run = await simulate(trace, nf, sets);
      row(nf, `\`${sets.join(' ')}\``, ...usualCells(run), megabits(run.stateBps));
    }
  }
  paper('90.43% of moves are ready, averaged over its NFs.');
}

/** One unit at half its capacity. Its size is fixed, since only the moment of the crash matters. */
export async function recovery(): Promise<void> {
  const trace = await paperTrace(1, { packets: RECOVERY_PACKETS, flows: 1250, rateBps: RECOVERY_LOAD * 1e9 });
  const sets = ['assigner=weighted', 'units.min=1', 'units.max=1'];
  const { summary } = await simulate(trace, 'nat', sets, [{ role: 'unit', afterPackets: 0.75 * RECOVERY_PACKETS }]);
  const [{ detectUs, restoreUs, replayed }] = summary.recoveries;
  heading(`Recovery (modelled): nat, ${describe(trace)}`, 'Method', 'Detection', 'Restoration', 'Packets replayed');
  row('Logger, simulated', time(detectUs), time(restoreUs), replayed);
  for (const ageUs of [CHECKPOINT_INTERVAL_US / 2, CHECKPOINT_INTERVAL_US]) {
    // The checkpoint loads as fast as a logger's state, and the traffic since then runs again at full capacity.
    const packets = Math.round((ageUs * trace.count) / trace.durationUs);
    row(`Checkpoint ${time(ageUs)} old, analytic`, time(detectUs), time(restoreUs + ageUs * RECOVERY_LOAD), packets);
  }
  paper('140 µs from the logger, 25.7 ms from a checkpoint (FTMB), and 3.2 ms from an external store (CHC).');
}
