// Up to the first difference every run holds the same state, so the other instances can take each packet's state
// from the inline run. That is what a move would bring them, and lets them work on many packets at a time.
import { type CaptureBatch, CaptureError } from '@snf/capture';
import type { CaptureSource } from '@snf/capture/node';
import { Pipeline } from '@snf/core';
import { flowDetector, lastEstimator } from '@snf/flowlet';
import { type Chain, DEFAULT_SHARED_LIMITS } from '@snf/runtime/internal';
import type { Plan } from '../config/plan.ts';
import { type ChanceWatch, CLOCK_SHIFT_MS } from './chance.ts';
import { type Difference, describeFlow, firstDifference } from './difference.ts';
import { Instance } from './instance.ts';
import { Recorder, SHARERS } from './recorder.ts';
import { SharedKeys } from './shared-keys.ts';

const WINDOW: number = 4096;

/** What `snf check` reports. The counts are of the inline run, which stops soon after a finding. */
export interface Finding {
  schema: 1;
  same: boolean;
  packets: { in: number };
  flows: number;
  moves: number;
  ticks: number;
  difference: Difference | null;
  /** The first packet that came with right checksums and leaves with wrong ones. */
  badChecksum: { packet: number; flow: string } | null;
  nfError: string | null;
}

function startInstances({ nfs, seed, flows: { maxStateBytes } }: Plan, chain: Chain): Instance[] {
  const sharers = [undefined, ...Array(chain.sharers.length > 0 ? 2 * SHARERS : SHARERS).keys()];
  return sharers.map((sharer, index) => {
    const runsPackets = sharer === undefined || sharer < SHARERS;
    return new Instance({ nfs, seed, maxStateBytes, sharer, runsPackets, clockShiftMs: (index + 1) * CLOCK_SHIFT_MS });
  });
}

/** Runs the chain inline, inline again, and with a move after every packet. A fault in the capture ends the input. */
export async function compareRuns(
  { plan, chain, source, watch }: { plan: Plan; chain: Chain; source: CaptureSource; watch: ChanceWatch },
  onProgress: (packets: number) => void,
): Promise<{ found: Finding; inputError: Error | undefined; timeWarning: string | undefined }> {
  const setPaused = (isPaused: boolean): void => void Object.assign(pipeline.admitter, { isPaused });
  const keys = new SharedKeys(chain, plan.shared ?? DEFAULT_SHARED_LIMITS, plan.flows.maxStateBytes);
  const recorder = new Recorder(chain, keys, watch, () => setPaused(true));
  const destination = { write: (batch: CaptureBatch): void => recorder.leave(batch), events: (): void => {} };
  // Flowlets play no part here, and what a user's strategy draws must not be laid to an NF.
  const settings = { ...plan, strategies: { ...plan.strategies, detector: flowDetector, estimator: lastEstimator } };
  const pipeline = new Pipeline<CaptureBatch>({ chain: recorder.chain, settings, destination, window: WINDOW });
  const instances = startInstances(plan, chain);
  let inputError: Error | undefined;
  let difference: Difference | undefined;
  let nfError: string | undefined;
  try {
    while (!pipeline.isDone && difference === undefined && nfError === undefined && !recorder.broken) {
      if (pipeline.input.needsMore) {
        const batch = await source.read().catch((error: unknown): undefined => {
          if (!(error instanceof CaptureError)) throw error;
          inputError = error;
        });
        if (batch === undefined) pipeline.input.end();
        else {
          recorder.enter(batch);
          pipeline.input.push(batch);
        }
      }
      watch.drewRandom = false;
      setPaused(false);
      pipeline.admit(0);
      const recording = recorder.take();
      const mismatches = await Promise.all(instances.map((instance) => instance.repeat(recording)));
      difference = firstDifference(recording, mismatches, chain);
      nfError = pipeline.tally.firstNfError ?? recorder.failure;
      onProgress(pipeline.tally.packets.in);
    }
  } finally {
    for (const instance of instances) instance.stop();
  }
  const { broken } = recorder;
  const found: Finding = {
    schema: 1,
    same: difference === undefined && nfError === undefined && broken === undefined,
    packets: { in: pipeline.tally.packets.in },
    flows: pipeline.admission.flowsSeen,
    moves: recorder.moves,
    ticks: recorder.ticks,
    difference: difference ?? null,
    badChecksum: broken ? { packet: broken.packet, flow: describeFlow(broken.state) } : null,
    nfError: nfError ?? null,
  };
  return { found, inputError, timeWarning: pipeline.input.clock?.warning };
}
