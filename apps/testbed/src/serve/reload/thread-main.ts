// What runs in the thread of a ChainThread.

import { parentPort, workerData } from 'node:worker_threads';
import { causeOf } from '@snf/host';
import type { Chain } from '@snf/runtime/internal';
import { loadChain } from '../../config/plugins/load-chain.ts';
import type { Answer, ChainFacts, Question, ThreadData } from './thread-protocol.ts';

function factsOf(
  { names, warnings, stages, tickers, sharers, readsPayload, insideTunnels, endsFlows }: Chain,
  loadMs: number,
): ChainFacts {
  const data = stages.map(
    (stage) =>
      stage && {
        id: stage.id,
        pools: stage.pools.map(({ addresses, firstPort, lastPort, holderOpens }) => ({
          addresses,
          firstPort,
          lastPort,
          holderOpens,
        })),
        idleTimes: stage.idleTimes,
      },
  );
  const sharing = sharers.map(({ name }) => name);
  return {
    names,
    warnings,
    stages: data,
    tickers,
    sharing,
    readsPayload,
    insideTunnels,
    endsFlows,
    loadMs,
  };
}

function answer({ stages }: Chain, question: Question): unknown {
  const stage = stages[question.place];
  if (question.about === 'holder') return stage?.pools[question.pool].holder(question.key);
  if (question.about === 'keepsTranslation') return stage?.keepsTranslation?.(question.key, question.translated);
  const key = stage?.translate(question.key, question.reservation);
  if (typeof key !== 'object' || key === null) return key;
  // Getters do not travel.
  const { protocol, srcAddress, srcPort, dstAddress, dstPort } = key;
  return { protocol, srcAddress, srcPort, dstAddress, dstPort };
}

function failureOf(error: unknown): Answer<never> {
  return { message: causeOf(error), stack: error instanceof Error ? error.stack : undefined };
}

export async function serveChain(): Promise<void> {
  const { spec, places, port, answered } = workerData as ThreadData;
  try {
    const startMs = performance.now();
    const chain = await loadChain(spec.nfs, spec, places);
    const value = factsOf(chain, performance.now() - startMs);
    port.on('message', (question: Question) => {
      try {
        port.postMessage({ value: answer(chain, question) });
      } catch (error) {
        port.postMessage(failureOf(error));
      }
      Atomics.store(answered, 0, 1);
      Atomics.notify(answered, 0);
    });
    parentPort?.postMessage({ value });
  } catch (error) {
    parentPort?.postMessage(failureOf(error));
  }
}
