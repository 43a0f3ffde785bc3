import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import type { ChainOutline } from '@snf/core';
import type { Stage } from '@snf/flows';
import { UsageError, within } from '@snf/host';
import { markedHook } from '@snf/runtime/internal/call-marks';
import type { Plan } from '../../config/plan.ts';
import { type ChainSpec, WORKER_PATH } from '../../run/supervise.ts';
import type { Answer, ChainFacts, Question, StageData, ThreadData } from './thread-protocol.ts';

const LOAD_LIMIT_MS: number = 55_000;

/** A chain that is loaded in another thread, so that this one goes on meanwhile. Its stages can be called from here. */
export class ChainThread {
  private readonly worker: Worker;
  private readonly port: MessagePort;
  private readonly answered: Int32Array = new Int32Array(new SharedArrayBuffer(4));
  private readonly firstWord: Promise<Answer<ChainFacts>>;

  constructor(spec: ChainSpec, places?: Plan['places']) {
    const { port1, port2 } = new MessageChannel();
    const workerData: ThreadData = { spec, places, port: port2, answered: this.answered };
    const worker = new Worker(WORKER_PATH, { workerData, transferList: [port2] });
    this.port = port1;
    this.worker = worker;
    this.firstWord = new Promise((resolve) => {
      worker.on('message', resolve).on('error', ({ message }: Error) => resolve({ message }));
      worker.on('exit', () => resolve({ message: 'an NF exited while it loaded, or awaited what never comes' }));
    });
    worker.unref();
  }

  /** If the chain cannot be loaded, the thread is closed. Its sharers stay there. */
  async loaded(): Promise<ChainOutline & Pick<ChainFacts, 'warnings' | 'sharing' | 'loadMs'>> {
    try {
      const answer = await within(LOAD_LIMIT_MS, this.firstWord);
      if ('message' in answer) throw new UsageError(answer.message);
      const stages = answer.value.stages.map((data, place) => data && this.stageOf(data, place));
      return { ...answer.value, stages, sharers: [] };
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.port.close();
    void this.worker.terminate();
  }

  private stageOf({ id, pools, idleTimes }: StageData, place: number): Stage {
    // Marked, so that an NF that hangs or exits there is treated as one that hangs here.
    const ask = markedHook(<Value>(question: Question): Value => this.ask(question));
    return {
      id,
      idleTimes,
      pools: pools.map((data, pool) => ({ ...data, holder: (key) => ask({ about: 'holder', place, pool, key }) })),
      translate: (key, reservation) => ask({ about: 'translate', place, key, reservation }),
      keepsTranslation: (key, translated) => ask({ about: 'keepsTranslation', place, key, translated }),
    };
  }

  private ask<Value>(question: Question): Value {
    const { port, answered } = this;
    Atomics.store(answered, 0, 0);
    port.postMessage(question);
    // The notice of the last answer may come this late, so only the word itself counts.
    while (Atomics.load(answered, 0) === 0) Atomics.wait(answered, 0, 0);
    const answer = receiveMessageOnPort(port)?.message as Answer<Value>;
    if ('message' in answer) throw Object.assign(new Error(answer.message), { stack: answer.stack ?? answer.message });
    return answer.value;
  }
}

/** Finds what `loadChain` would, for a process that must go on answering meanwhile. The stages cannot be called. */
export async function tryChainAside(
  nfs: ChainSpec['nfs'],
  settings: Pick<ChainSpec, 'seed' | 'maxStateBytes' | 'isMirror'>,
  places?: Plan['places'],
): Promise<ChainOutline & Pick<ChainFacts, 'warnings'>> {
  const thread = new ChainThread({ ...settings, nfs }, places);
  return thread.loaded().finally(() => thread.close());
}
