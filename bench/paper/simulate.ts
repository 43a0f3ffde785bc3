import type { Frames } from '@snf/capture';
import { EPOCH_US, type Epoch, type Kill, LogType, type Summary } from '@snf/core';
import { DEFAULT_CAPACITY_BPS, Simulation } from '@snf/sim';
import { loadPlan } from '../../apps/testbed/src/config/load.ts';
import { loadChain } from '../../apps/testbed/src/config/plugins/load-chain.ts';
import { chainSpecOf } from '../../apps/testbed/src/run/supervise.ts';
import type { Trace } from './trace.ts';
import { VIP } from './workloads.ts';

const WINDOW_PACKETS: number = 2 ** 19;
/** The cold start, which no figure but the counts of flows and flowlets includes. */
const WARM_UP_US: number = EPOCH_US;

/** The paper's defaults, spelled out so that a change of ours does not change the experiments. */
const BASE: Record<string, unknown> = {
  detector: { use: 'timeout-size', timeout: '500us', size: '15KB' },
  loadMeter: 'backlog',
  assigner: { use: 'weighted', alpha: 0.25 },
  replicator: { use: 'weighted-random', k: 3 },
  stateTransfer: 'proactive',
  units: { capacity: '1Gbps', min: 5, max: 32 },
  sim: { hop: '65us', batch: '50us', startup: '0s' },
};

export const NFS = {
  nat: { use: 'nat', public: '203.0.113.0/28' },
  lb: { use: 'lb', vip: VIP, backends: ['192.0.2.1', '192.0.2.2', '192.0.2.3', '192.0.2.4'] },
  ids: { use: 'ids', rules: ['bench/paper/paper.rules'] },
  whitelist: { use: 'whitelist' },
  policer: { use: 'policer', rate: '100Mbps' },
} as const;

export type NfName = keyof typeof NFS;

/** All modelled. `summary` covers the whole run; the rest leave out the warm-up. */
export interface Figures {
  readonly summary: Summary;
  /** Only whole ones. */
  readonly epochs: readonly Epoch[];
  readonly capacityBps: number;
  readonly p50Us: number;
  readonly p75Us: number;
  readonly p99Us: number;
  readonly meanUnits: number;
  readonly idealUnits: number;
  readonly moves: number;
  /** Of the moves, those that did not wait for state. NaN without moves. */
  readonly readyShare: number;
  /** Pushed and pulled state with its record headers, but no TCP or IP headers. */
  readonly stateBps: number;
}

function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

export async function simulate(
  trace: Trace,
  nf: NfName,
  sets: readonly string[],
  kills: readonly Kill[] = [],
): Promise<Figures> {
  if (trace.durationUs < WARM_UP_US + EPOCH_US) {
    throw new Error(`a workload of ${Math.round(trace.durationUs / 1000)} ms has no whole epoch: raise --scale`);
  }
  const plan = await loadPlan({ sets: [...sets], base: { ...BASE, nf: [NFS[nf]] } });
  let stateBytes = 0;
  const simulation = new Simulation<Frames>({
    ...plan.sim,
    settings: plan,
    chain: await loadChain(plan.nfs, chainSpecOf(plan)),
    destination: { write: () => undefined, events: () => undefined },
    sendsEvents: false,
    window: WINDOW_PACKETS,
    kills,
    observers: [
      {
        sent(_from, _to, message): void {
          if (message.type === LogType.states) stateBytes += message.end - message.start;
        },
      },
    ],
  });
  const { intake, pipeline } = simulation;
  const epochs: Epoch[] = [];
  pipeline.timeline.onEpoch = (epoch): void => {
    if (epoch.startUs >= WARM_UP_US && epoch.startUs + EPOCH_US <= trace.durationUs) epochs.push(epoch);
  };
  let cold = { ...pipeline.tally.state };
  simulation.agenda.at(WARM_UP_US, () => {
    pipeline.settler.latency.clear();
    cold = { ...pipeline.tally.state };
    stateBytes = 0;
  });
  const batches = trace.batches();
  for (let pause = simulation.run(); pause !== 'done'; pause = simulation.run()) {
    if (pause === 'stuck') throw new Error(`the simulation is stuck after ${pipeline.tally.packets.in} packets`);
    const batch = batches.next().value;
    if (batch === undefined) intake.end();
    else intake.push(batch);
  }
  const summary = simulation.summary();
  const { packets, state } = summary;
  if (packets.out + packets.dropped !== trace.count) {
    throw new Error(`${nf} with ${sets.join(' ')} lost packets: ${JSON.stringify(packets)}`);
  }
  const { capacityBps = DEFAULT_CAPACITY_BPS } = plan.units;
  const [p50Us, p75Us, p99Us] = [0.5, 0.75, 0.99].map((share) => pipeline.settler.latency.quantile(share));
  const moves = state.moves - cold.moves;
  return {
    summary,
    epochs,
    capacityBps,
    p50Us,
    p75Us,
    p99Us,
    meanUnits: mean(epochs.map((epoch) => epoch.units.length)),
    idealUnits: mean(epochs.map((epoch) => Math.ceil(epoch.demandBps / capacityBps))),
    moves,
    readyShare: (state.ready - cold.ready) / moves,
    stateBps: (stateBytes * 8e6) / (trace.durationUs - WARM_UP_US),
  };
}
