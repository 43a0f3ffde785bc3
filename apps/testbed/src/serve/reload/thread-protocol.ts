import type { MessagePort } from 'node:worker_threads';
import type { ChainOutline } from '@snf/core';
import type { FlowKey, IdleTimes, Pool, Reservation } from '@snf/runtime';
import type { Plan } from '../../config/plan.ts';
import type { ChainSpec } from '../../run/supervise.ts';

/** What a `ChainThread` starts its thread with. */
export interface ThreadData {
  readonly spec: ChainSpec;
  readonly places: Plan['places'];
  /** For questions and their answers. */
  readonly port: MessagePort;
  /** Its one word becomes 1 once an answer has been posted. */
  readonly answered: Int32Array;
}

export interface StageData {
  readonly id: number | undefined;
  readonly pools: readonly Omit<Pool, 'holder'>[];
  readonly idleTimes: IdleTimes;
}

/** All of a loaded chain that can leave its thread. */
export interface ChainFacts {
  readonly names: readonly string[];
  readonly warnings: readonly string[];
  readonly stages: readonly (StageData | undefined)[];
  readonly tickers: ChainOutline['tickers'];
  /** The NFs that share. */
  readonly sharing: readonly string[];
  readonly readsPayload: boolean;
  readonly insideTunnels: boolean;
  readonly endsFlows: boolean;
  readonly loadMs: number;
}

export type Question = { readonly place: number; readonly key: FlowKey } & (
  | { readonly about: 'holder'; readonly pool: number }
  | { readonly about: 'translate'; readonly reservation: Reservation | undefined }
  | { readonly about: 'keepsTranslation'; readonly translated: FlowKey }
);

export type Answer<Value> = { readonly value: Value } | { readonly message: string; readonly stack?: string };
