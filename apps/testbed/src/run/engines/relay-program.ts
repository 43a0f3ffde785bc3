import { Relay } from '@snf/core';
import type { Facilities, Program, Setup } from '@snf/host';
import { PIPELINE_US } from '@snf/host';
import { loadPlan } from '../../config/load.ts';

/** One of several controllers of a capture. */
export async function relayProgram(setup: Setup & { program: 'relay' }, { send }: Facilities): Promise<Program> {
  const { lane, window, isPaced, config } = setup;
  const settings = await loadPlan({ sets: [], base: config });
  return {
    role: new Relay({ lane, settings, window, send, completions: isPaced ? { pipelineUs: PIPELINE_US } : undefined }),
  };
}
