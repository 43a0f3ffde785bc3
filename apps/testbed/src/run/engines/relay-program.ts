import { Relay } from '@snf/core';
import { type ControllerSetup, type Facilities, PIPELINE_US, type Program } from '@snf/host';
import { loadPlan, type PlanInput } from '../../config/load.ts';

export interface RelaySetup extends ControllerSetup {
  readonly kind: 'relay';
  /** As written, without its NFs, and with the text of users' strategies. */
  readonly config: Pick<PlanInput, 'base' | 'bundles'>;
  readonly lane: number;
  readonly window: number;
  readonly isPaced: boolean;
}

/** One of several controllers of a capture. */
export async function relayProgram(setup: RelaySetup, { send }: Facilities): Promise<Program> {
  const { lane, window, isPaced, config } = setup;
  const settings = await loadPlan({ sets: [], ...config });
  return {
    role: new Relay({ lane, settings, window, send, completions: isPaced ? { pipelineUs: PIPELINE_US } : undefined }),
  };
}
