import { type CaptureBatch, generateWorkload } from '@snf/capture';
import { sourceOf } from '@snf/capture/internal';
import { EPOCH_US, type Epoch, type Settings } from '@snf/core';
import { Simulation } from '@snf/sim';
import { loadPlan } from '../apps/testbed/src/config/load.ts';
import { loadChain } from '../apps/testbed/src/config/plugins/load-chain.ts';
import { chainSpecOf } from '../apps/testbed/src/run/supervise.ts';

const CONTROLLERS: number = 10;
const RATE_BPS: number = 93e9;
const UNIT_BPS: number = 1e9;
/** Each is over a million packets. */
const EPOCHS: number = 2;
/** Of the generator's mixed sizes. */
const MEAN_PACKET_BYTES: number = 1025;
const WINDOW_PACKETS: number = 2 ** 18;

/** All modelled, over the whole epochs after the first, in which the leases find their size. */
export interface SharingFigures {
  readonly demandBps: number;
  /** The units that got a packet in an epoch. */
  readonly meanUnits: number;
  /** Their capacity minus the demand. */
  readonly surplusBps: number;
  readonly p99Us: number;
}

/** Ten controllers in the simulator. With `whole` leases they share no unit, as if each ran alone. */
async function measureSharing(leases: Settings['leases'], epochCount: number = EPOCHS): Promise<SharingFigures> {
  // The load is there from the first packet, so the run starts with as many units as carry its mean.
  const units = { capacity: `${UNIT_BPS}bps`, min: RATE_BPS / UNIT_BPS, max: 200, idleTimeout: '100ms' };
  const plan = await loadPlan({ sets: [], base: { nf: 'nat', controllers: CONTROLLERS, leases, units } });
  const simulation = new Simulation<CaptureBatch>({
    ...plan.sim,
    settings: plan,
    chain: await loadChain(plan.nfs, chainSpecOf(plan)),
    destination: { write: (batch) => batch.recycle(), events: () => undefined },
    sendsEvents: false,
    window: WINDOW_PACKETS,
  });
  const { intake, pipeline } = simulation;
  const epochs: Epoch[] = [];
  pipeline.timeline.onEpoch = (epoch): void => {
    if (epoch.startUs === 0) pipeline.settler.latency.clear();
    else if (epoch.startUs < epochCount * EPOCH_US) epochs.push(epoch);
  };
  // A little more than the epochs take, so that the last of them is whole.
  const packets = Math.round((1.03 * epochCount * EPOCH_US * RATE_BPS) / 8e6 / MEAN_PACKET_BYTES);
  const source = sourceOf('the workload', generateWorkload({ packets, rateBps: RATE_BPS }));
  for (let pause = simulation.run(); pause !== 'done'; pause = simulation.run()) {
    if (pause === 'stuck') throw new Error(`the simulation is stuck after ${pipeline.tally.packets.in} packets`);
    const batch = await source.read();
    if (batch === undefined) intake.end();
    else intake.push(batch);
  }
  const { packets: counts, latencyUs } = simulation.summary();
  if (counts.out !== packets) throw new Error(`${counts.out} of ${packets} packets came out`);
  const mean = (of: (epoch: Epoch) => number): number =>
    epochs.reduce((sum, epoch) => sum + of(epoch), 0) / epochs.length;
  const demandBps = mean((epoch) => epoch.demandBps);
  const meanUnits = mean((epoch) => epoch.units.length);
  return { demandBps, meanUnits, surplusBps: meanUnits * UNIT_BPS - demandBps, p99Us: latencyUs?.p99 ?? Number.NaN };
}

export async function benchControllers(): Promise<void> {
  const seconds = (EPOCHS * EPOCH_US) / 1e6;
  console.log(`Controllers (modelled): nat, ${CONTROLLERS} controllers, 1 Gbps units, ${seconds} s less the first 0.1`);
  for (const leases of ['fractional', 'whole'] as const) {
    const { demandBps, meanUnits, surplusBps, p99Us } = await measureSharing(leases);
    const [demand, surplus] = [demandBps, surplusBps].map((bps) => `${(bps / 1e9).toFixed(1)} Gbps`);
    console.log(
      `  leases: ${leases.padEnd(11)} ${meanUnits.toFixed(1)} units for ${demand}, ` +
        `${surplus} provisioned over demand, p99 ${Math.round(p99Us)} us`,
    );
  }
}
