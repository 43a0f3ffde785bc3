import { Relay } from '@snf/core';
import { loadPlan } from '../config/load.ts';
import { PIPELINE_US } from './clock.ts';
import type { Setup } from './host-notes.ts';
import type { Facilities, Program } from './program.ts';

/** One of several controllers of a capture. */
export async function relayProgram(setup: Setup & { program: 'relay' }, { send }: Facilities): Promise<Program> {
  const { lane, window, isPaced, config } = setup;
  const settings = await loadPlan({ sets: [], base: config });
  return {
    role: new Relay({ lane, settings, window, send, completions: isPaced ? { pipelineUs: PIPELINE_US } : undefined }),
  };
}
