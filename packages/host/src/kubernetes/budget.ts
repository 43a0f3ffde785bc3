import type { V1LabelSelector } from '@kubernetes/client-node';
import type { NodeId } from '@snf/core';
import { causeOf } from '../errors.ts';
import type { Api } from './api.ts';
import { Label } from './labels.ts';

/** More pods than there ever are. */
export const NO_EVICTION: number = 1_000_000;
/** It is written again this often, in case it was deleted or edited. */
const REFRESH_MS: number = 30_000;
const RETRY_MS: number = 1000;

/**
 * The PodDisruptionBudget of the units and loggers. It lets one of them go, and the next only once
 * the leader has vouched that every copy of the state is whole again: a new logger is ready before it has caught up.
 * The chart cannot hold it, since `maxUnavailable` works only for the pods of a workload that has a scale.
 */
export class Budget {
  private readonly api: Api;
  private readonly selector: V1LabelSelector;
  private readonly warn: (message: string) => void;
  private written: { minAvailable: number | undefined; atMs: number } = { minAvailable: undefined, atMs: -Infinity };
  private workers: readonly NodeId[] | undefined = undefined;
  private vouchedFor: string | undefined = undefined;
  private isWriting: boolean = false;

  constructor(api: Api, instance: string, warn: (message: string) => void) {
    this.api = api;
    this.warn = warn;
    this.selector = {
      matchLabels: { [Label.instance]: instance },
      matchExpressions: [{ key: Label.role, operator: 'In', values: ['unit', 'logger'] }],
    };
  }

  /** The workers for which the leader has yet to vouch. */
  get inDoubt(): readonly NodeId[] | undefined {
    return this.workers?.join() === this.vouchedFor ? undefined : this.workers;
  }

  /** Call it at each change, and now and then. Undefined while a pod is coming or going. */
  update(workers: readonly NodeId[] | undefined): void {
    this.workers = workers;
    this.write();
  }

  vouch(workers: readonly NodeId[]): void {
    this.vouchedFor = workers.join();
    this.write();
  }

  private write(): void {
    const { workers, written, selector } = this;
    const minAvailable =
      workers === undefined || this.inDoubt !== undefined ? NO_EVICTION : Math.max(1, workers.length - 1);
    const nowMs = performance.now();
    if (this.isWriting || (minAvailable === written.minAvailable && nowMs - written.atMs < REFRESH_MS)) return;
    if (written.minAvailable === undefined && nowMs - written.atMs < RETRY_MS) return;
    this.isWriting = true;
    const finish = (outcome: number | undefined): void => {
      this.isWriting = false;
      this.written = { minAvailable: outcome, atMs: performance.now() };
      this.write();
    };
    this.api.applyBudget({ selector, minAvailable }).then(
      () => finish(minAvailable),
      (error) => {
        this.warn(`cannot write the PodDisruptionBudget: ${causeOf(error)}`);
        finish(undefined);
      },
    );
  }
}
