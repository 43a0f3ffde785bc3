// The thread behind an Instance.
import { parentPort, workerData } from 'node:worker_threads';
import type { Chain } from '@snf/runtime/internal';
import { loadChain } from '../config/plugins/load-chain.ts';
import { type ChanceWatch, watchChance } from './chance.ts';
import type { InstanceSettings, Mismatch } from './instance.ts';
import { bytesAt, differingAspect, expectedOf, perform, type Recording } from './step.ts';

const settings: InstanceSettings = workerData;
const watch: ChanceWatch = watchChance(settings.clockShiftMs);
const chain: Chain = await loadChain(settings.nfs, settings);

function firstMismatch(recording: Recording): Mismatch | undefined {
  for (const [index, step] of recording.steps.entries()) {
    if (settings.sharer !== undefined && step.sharer !== settings.sharer) continue;
    watch.drewRandom = watch.readClock = false;
    const answer = perform(chain, step.call, bytesAt(recording, step.frame), bytesAt(recording, step.state));
    const aspect = differingAspect(expectedOf(recording, step), answer);
    // A message carries the whole buffer behind an array.
    if (aspect !== undefined) return { ...watch, index, aspect, answer: { ...answer, state: answer.state.slice() } };
  }
  return undefined;
}

parentPort?.on('message', (recording: Recording) => parentPort?.postMessage(firstMismatch(recording)));
