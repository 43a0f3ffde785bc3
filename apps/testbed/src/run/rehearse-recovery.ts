import { type CaptureBatch, generateWorkload, parseCapture } from '@snf/capture';
import type { Recovery } from '@snf/core';
import { Simulation } from '@snf/sim';
import { loadPlan } from '../config/load.ts';
import { loadChain } from '../config/plugins/load-chain.ts';

/** Enough for V8 to compile the way of a replay and fill its caches, and too few for it to optimize for the simulator. */
const PACKETS: number = 160;
const FLOWS: number = 24;
/** The unit then has a queue when it dies. */
const RATE_BPS: number = 400e6;
const HOP_US: number = 100;

/**
 * Lets a unit die in the simulator, with the default settings and no NF, so that a controller and its fleet have run
 * that code before traffic waits for it.
 */
export async function rehearseRecovery(): Promise<readonly Recovery[]> {
  const settings = await loadPlan({ sets: [], base: { nf: [] } });
  const simulation = new Simulation<CaptureBatch>({
    settings,
    chain: await loadChain([], { seed: 0, maxStateBytes: settings.flows.maxStateBytes }),
    destination: { write(): void {}, events(): void {} },
    sendsEvents: false,
    hopUs: HOP_US,
    startupUs: 0,
    window: 256,
    kills: [{ role: 'unit', afterPackets: PACKETS / 2 }],
  });
  const workload = { packets: PACKETS, flows: FLOWS, rateBps: RATE_BPS, sizeBytes: 512 };
  const capture = Buffer.concat([...generateWorkload({ ...workload, pattern: 'uniform' })]);
  for (const batch of parseCapture(capture)) simulation.intake.push(batch);
  simulation.intake.end();
  simulation.run();
  return simulation.pipeline.dispatcher.recoveries;
}
