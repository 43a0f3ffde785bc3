// Up to the first difference every run holds the same state, so the other instances can take each packet's state
// from the inline run. That is what a move would bring them, and lets them work on many packets at a time.
import { type CaptureBatch, CaptureError } from '@snf/capture';
import type { CaptureSource } from '@snf/capture/node';
import { Intake } from '@snf/core';
import type { Chain } from '@snf/runtime/internal';
import type { Plan } from '../config/plan.ts';
import { type ChanceWatch, CLOCK_SHIFT_MS } from './chance.ts';
import { type Difference, firstDifference } from './difference.ts';
import { Instance } from './instance.ts';
import { Recorder, SEATS } from './recorder.ts';

const WINDOW: number = 4096;

/** What `snf check` reports. The counts are of the inline run, which stops soon after a finding. */
export interface Finding {
  schema: 1;
  same: boolean;
  packets: { in: number };
  flows: number;
  moves: number;
  difference: Difference | null;
  nfError: string | null;
}

function startInstances({ nfs, seed, flows: { maxStateBytes } }: Plan): Instance[] {
  const seats = [undefined, ...Array(SEATS).keys()];
  return seats.map(
    (seat, index) => new Instance({ nfs, seed, maxStateBytes, seat, clockShiftMs: (index + 1) * CLOCK_SHIFT_MS }),
  );
}

/** Runs the chain inline, inline again, and with a move after every packet. A fault in the capture ends the input. */
export async function compareRuns(
  { plan, chain, source, watch }: { plan: Plan; chain: Chain; source: CaptureSource; watch: ChanceWatch },
  onProgress: (packets: number) => void,
): Promise<{ found: Finding; inputError: Error | undefined; timeWarning: string | undefined }> {
  const destination = { write: (batch: CaptureBatch): void => batch.recycle(), events: (): void => {} };
  const intake = new Intake<CaptureBatch>({ chain, settings: plan, destination, window: WINDOW });
  const recorder = new Recorder(chain, intake.admission, intake.ledger, watch);
  const instances = startInstances(plan);
  let inputError: Error | undefined;
  let difference: Difference | undefined;
  let nfError: string | undefined;
  try {
    while (!intake.isDone && difference === undefined && nfError === undefined) {
      if (intake.needsInput) {
        const batch = await source.read().catch((error: unknown): undefined => {
          if (!(error instanceof CaptureError)) throw error;
          inputError = error;
        });
        if (batch === undefined) intake.end();
        else intake.push(batch);
      }
      watch.drewRandom = false;
      intake.admit(recorder);
      intake.ledger.settle();
      const recording = recorder.take();
      const mismatches = await Promise.all(instances.map((instance) => instance.repeat(recording)));
      difference = firstDifference(recording, mismatches, chain.names);
      nfError = intake.tally.firstNfError ?? recorder.failure;
      onProgress(intake.tally.packets.in);
    }
  } finally {
    for (const instance of instances) instance.stop();
  }
  const found: Finding = {
    schema: 1,
    same: difference === undefined && nfError === undefined,
    packets: { in: intake.tally.packets.in },
    flows: intake.admission.flowsSeen,
    moves: recorder.moves,
    difference: difference ?? null,
    nfError: nfError ?? null,
  };
  return { found, inputError, timeWarning: intake.timeWarning };
}
