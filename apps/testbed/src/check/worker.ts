// The thread behind an Instance.
import { parentPort, workerData } from 'node:worker_threads';
import { type Chain, Outcome } from '@snf/runtime/internal';
import { loadChain } from '../config/plugins/load-chain.ts';
import { type ChanceWatch, watchChance } from './chance.ts';
import type { InstanceSettings, Mismatch } from './instance.ts';
import { SharedKeys } from './shared-keys.ts';
import { bytesAt, differingAspect, expectedOf, perform, type Recording } from './step.ts';

const settings: InstanceSettings = workerData;
const watch: ChanceWatch = watchChance(settings.clockShiftMs);
const chain: Chain = await loadChain(settings.nfs, settings);
const keys: SharedKeys = new SharedKeys(chain, { maxKeys: Infinity, maxBytes: Infinity }, settings.maxStateBytes);

function firstMismatch(recording: Recording): Mismatch | undefined {
  for (const [index, step] of recording.steps.entries()) {
    if (settings.sharer !== undefined && step.sharer !== settings.sharer) continue;
    watch.drewRandom = watch.readClock = false;
    const { call } = step;
    const [input, state] = [bytesAt(recording, step.input), bytesAt(recording, step.state)];
    const answer =
      call.member === 'processShared' ? keys.runOn(state, input, call.nowUs) : perform(chain, call, input, state);
    // Only the inline run holds all the keys, and so knows when they are too many.
    if (step.expected.outcome === Outcome.sharedFull) continue;
    const aspect = differingAspect(call, expectedOf(recording, step), answer);
    if (aspect === undefined) continue;
    // A message carries the whole buffer behind an array.
    const copies = { state: new Uint8Array(answer.state), effects: answer.effects.slice() };
    return { ...watch, index, aspect, answer: { ...answer, ...copies } };
  }
  return undefined;
}

parentPort?.on('message', (recording: Recording) => parentPort?.postMessage(firstMismatch(recording)));
